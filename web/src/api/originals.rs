//! What can be done with a stored upload: download it, or have it worked again.

use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use crash::{BlobHash, UploadId};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use tokio::fs::File;
use tokio_util::io::ReaderStream;
use utoipa::IntoParams;

use crate::error::{ApiError, ApiResult};
use crate::{App, lookup};

const READ_BYTES: usize = 256 * 1024;
const NAME_CHARS: usize = 200;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Choice {
    /// The path of a file inside a bundle, to get only that, unpacked.
    member: Option<String>,
}

/// The file as it was sent.
#[utoipa::path(
    get, path = "/api/v1/uploads/{id}/original", params(("id" = String, Path), Choice),
    responses((status = OK, content_type = "application/octet-stream")),
)]
pub async fn original(
    State(app): State<App>,
    Path(id): Path<UploadId>,
    Query(Choice { member }): Query<Choice>,
) -> ApiResult<Response> {
    let upload = lookup::upload(&app, &id).await?.upload;
    let Some(name) = member else { return download(&app, &upload.blob, &upload.fields.name).await };
    let file = app.symbols.open_member(&lookup::original(&app, &upload.blob).await?, &name).await?;
    let missing = || ApiError::not_found(format!("upload {id} has no file {name}"));
    Ok(send(file.ok_or_else(missing)?, without_compression(&name)).await?)
}

fn without_compression(name: &str) -> &str {
    let (stem, ending) = name.rsplit_once('.').unwrap_or_default();
    if ["gz", "zst", "xz", "bz2", "lz4"].contains(&ending) { stem } else { name }
}

/// A file that came with the report. They are numbered from 0.
#[utoipa::path(
    get, path = "/api/v1/uploads/{id}/attachments/{number}",
    params(("id" = String, Path), ("number" = usize, Path)),
    responses((status = OK, content_type = "application/octet-stream")),
)]
pub async fn attachment(
    State(app): State<App>,
    Path((id, number)): Path<(UploadId, usize)>,
) -> ApiResult<Response> {
    let attachments = lookup::upload(&app, &id).await?.upload.fields.attachments;
    let missing = || ApiError::not_found(format!("upload {id} has no attachment {number}"));
    let attachment = attachments.get(number).ok_or_else(missing)?;
    download(&app, &attachment.blob, &attachment.name).await
}

/// Process the upload again from its original. Its crashes get a new revision.
#[utoipa::path(
    post, path = "/api/v1/uploads/{id}/retry", params(("id" = String, Path)),
    responses((status = ACCEPTED)),
)]
pub async fn retry(State(app): State<App>, Path(id): Path<UploadId>) -> ApiResult<StatusCode> {
    app.records.process_again(&lookup::upload(&app, &id).await?.upload.id).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Say that the process hung, so that the upload's dump of its threads counts as a crash.
#[utoipa::path(
    post, path = "/api/v1/uploads/{id}/hang", params(("id" = String, Path)),
    responses((status = ACCEPTED)),
)]
pub async fn declare_hang(
    State(app): State<App>,
    Path(id): Path<UploadId>,
) -> ApiResult<StatusCode> {
    app.records.declare_hang(&lookup::upload(&app, &id).await?.upload.id).await?;
    Ok(StatusCode::ACCEPTED)
}

async fn download(app: &App, blob: &BlobHash, name: &str) -> ApiResult<Response> {
    let file = File::open(lookup::original(app, blob).await?).await;
    Ok(send(file.map_err(anyhow::Error::from)?, name).await?)
}

async fn send(file: File, name: &str) -> anyhow::Result<Response> {
    let size = file.metadata().await?.len();
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream".to_owned()),
        (header::CONTENT_LENGTH, size.to_string()),
        (header::CONTENT_DISPOSITION, disposition(name)),
    ];
    Ok((headers, Body::from_stream(ReaderStream::with_capacity(file, READ_BYTES))).into_response())
}

/// The name twice: plain for old clients, and encoded for the others.
fn disposition(name: &str) -> String {
    let name = crash::base_name(name).chars().filter(|c| !c.is_control());
    let name: String = name.take(NAME_CHARS).collect();
    let plain = name.replace(|c: char| !c.is_ascii_alphanumeric() && !".-".contains(c), "_");
    let encoded = utf8_percent_encode(&name, NON_ALPHANUMERIC);
    format!("attachment; filename=\"{plain}\"; filename*=UTF-8''{encoded}")
}
