//! A symbol file in a request: the whole body, or the file of a form as sym_upload v1 and Tecken's
//! clients send it.

use anyhow::Context;
use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use serde_json::{Value, json};
use store::Spool;
use symbolicate::service::{Added, Label};

use super::api::added_view;
use crate::App;
use crate::error::{ApiError, ApiResult};
use crate::multipart::{Multipart, Part};

const TEXT_BYTES: usize = 4096;

pub async fn add(app: &App, mut label: Label, headers: &HeaderMap, body: Body) -> ApiResult<Added> {
    let (kind, limit) = (headers.get(header::CONTENT_TYPE), app.intake.max_upload());
    let spool = match kind.is_some_and(|kind| kind.as_bytes().starts_with(b"multipart/")) {
        true => read_form(app, &mut label, Multipart::new(headers, body, limit)?).await?,
        false => app.intake.receive(body.into_data_stream(), limit).await?,
    };
    Ok(app.symbols.add_spool(spool, &label).await?)
}

/// Tecken's `POST /upload/`.
pub async fn tecken(
    State(app): State<App>,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<(StatusCode, Json<Value>)> {
    let added = add(&app, Label::default(), &headers, body).await?;
    Ok((StatusCode::CREATED, Json(json!({ "upload": added_view(added) }))))
}

async fn read_form(app: &App, label: &mut Label, mut form: Multipart) -> ApiResult<Spool> {
    let mut file = None;
    while let Some(Part { name, file_name, .. }) = form.next_part().await? {
        if file_name.is_some() || name == "symbol_file" {
            if label.name.is_empty() {
                label.name = file_name.unwrap_or_default();
            }
            if file.replace(spool(app, &mut form).await?).is_some() {
                return Err(ApiError::bad_request("the form has several files: send one archive"));
            }
        } else if name == "product" {
            label.product = Some(text(&mut form).await?);
        } else if name == "version" {
            label.version = Some(text(&mut form).await?);
        }
    }
    file.ok_or_else(|| ApiError::bad_request("the form has no file; this server fetches no `url`"))
}

async fn spool(app: &App, form: &mut Multipart) -> ApiResult<Spool> {
    let mut spool = app.records.blobs().spool();
    while let Some(bytes) = form.chunk().await? {
        spool.append(&bytes).await.context("cannot store the file")?;
    }
    Ok(spool)
}

async fn text(form: &mut Multipart) -> ApiResult<String> {
    let mut text = Vec::new();
    while let Some(bytes) = form.chunk().await? {
        text.extend(bytes);
        if text.len() > TEXT_BYTES {
            return Err(ApiError::bad_request("the form's product or version is too long"));
        }
    }
    Ok(String::from_utf8_lossy(&text).into_owned())
}
