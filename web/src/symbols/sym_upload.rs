//! Breakpad's sym-upload-v2, as its clients really speak it.
//!
//! They match replies by regular expression and need one space after each colon, so the JSON is
//! written by hand. What they send last is not JSON at all.

use async_compression::tokio::bufread::ZlibDecoder;
use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, header, uri::Authority};
use axum::response::{IntoResponse, Response};
use futures_util::TryStreamExt;
use records::symbols::tickets;
use serde::Deserialize;
use symbolicate::Wanted;
use symbolicate::service::Label;
use tokio_util::io::{ReaderStream, StreamReader};

use crate::App;
use crate::error::{ApiError, ApiResult};

/// `GET /v1/symbols/DEBUG_FILE/DEBUG_ID:checkStatus`.
pub async fn check_status(
    State(app): State<App>,
    Path((name, call)): Path<(String, String)>,
) -> ApiResult<Response> {
    let debug_id = Some(argument(&call, ":checkStatus")?.into());
    let files =
        app.symbols.build(&Wanted { name: name.into(), debug_id, ..Wanted::default() }).await?;
    // FOUND ends the upload, so a stripped binary must not keep its debug file out, nor the reverse.
    let usable = || files.iter().filter(|file| file.error.is_none()).map(|file| &file.info);
    let whole =
        usable().any(|info| info.has_debug_info) && usable().any(|info| info.has_unwind_info);
    Ok(reply(&[("status", if whole { "FOUND" } else { "MISSING" })]))
}

/// `POST /v1/uploads:create`.
pub async fn create(State(app): State<App>, headers: HeaderMap) -> ApiResult<Response> {
    let first = |name| headers.get(name)?.to_str().ok()?.split(',').next().map(str::trim);
    let scheme = if first("x-forwarded-proto") == Some("https") { "https" } else { "http" };
    let host = first("x-forwarded-host").or(first("host")).and_then(|host| host.parse().ok());
    let host: Authority = host.ok_or_else(|| ApiError::bad_request("the request has no Host"))?;
    let ticket = tickets::open(app.db()).await?;
    let url = format!("{scheme}://{host}/v1/uploads:put?ticket={ticket}");
    Ok(reply(&[("uploadUrl", &url), ("uploadKey", &ticket)]))
}

#[derive(Deserialize)]
pub struct PutParams {
    ticket: String,
}

/// Clients add no key to this request. The ticket in its URL is their permission.
pub async fn put(
    State(app): State<App>,
    Query(PutParams { ticket }): Query<PutParams>,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<()> {
    if tickets::get(app.db(), &ticket).await?.is_none() {
        return Err(unknown_ticket());
    }
    let (body, limit) = (body.into_data_stream(), app.intake.max_upload());
    let spool = if headers.get(header::CONTENT_ENCODING).is_some_and(|name| name == "deflate") {
        let inflated = ZlibDecoder::new(StreamReader::new(body.map_err(std::io::Error::other)));
        app.intake.receive(ReaderStream::new(inflated).map_err(axum::Error::new), limit).await?
    } else {
        app.intake.receive(body, limit).await?
    };
    Ok(app.symbols.fill_ticket(&ticket, spool).await?)
}

/// `POST /v1/uploads/KEY:complete`.
pub async fn complete(
    State(app): State<App>,
    Path(call): Path<String>,
    body: String,
) -> ApiResult<Response> {
    let name = value_of(&body, "debug_file").or_else(|| value_of(&body, "debugFile"));
    let product = value_of(&body, "product_name").map(Into::into);
    let label = Label { name: name.unwrap_or_default().to_owned(), product, version: None };
    let added = app.symbols.close_ticket(argument(&call, ":complete")?, &label).await?;
    let is_new = added.ok_or_else(unknown_ticket)?.files.iter().any(|file| file.new);
    Ok(reply(&[("result", if is_new { "OK" } else { "DUPLICATE_DATA" })]))
}

fn argument<'a>(call: &'a str, method: &str) -> ApiResult<&'a str> {
    call.strip_suffix(method).ok_or_else(|| ApiError::not_found(format!("expected {method}")))
}

/// The quoted value after a key that may or may not be quoted.
fn value_of<'a>(body: &'a str, key: &str) -> Option<&'a str> {
    let (_, rest) = body.split_once(key)?;
    let rest = rest.trim_start_matches(['"', ' ']).strip_prefix(':')?.trim_start();
    Some(rest.strip_prefix('"')?.split_once('"')?.0)
}

fn reply(pairs: &[(&str, &str)]) -> Response {
    let pairs = Vec::from_iter(pairs.iter().map(|(key, value)| format!(r#""{key}": "{value}""#)));
    ([(header::CONTENT_TYPE, "application/json")], format!("{{{}}}", pairs.join(", ")))
        .into_response()
}

fn unknown_ticket() -> ApiError {
    ApiError::not_found("the upload is unknown, empty or expired; start again with uploads:create")
}
