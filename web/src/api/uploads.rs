//! Sending a file, and asking what became of it.

use api::uploads::{Accepted, UploadParams, UploadView};
use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use crash::UploadId;
use records::uploads;

use crate::App;
use crate::error::{ApiError, ApiResult};

/// Send a dump, a log or a bundle. The answer comes once the file is stored durably.
#[utoipa::path(
    post, path = "/api/v1/uploads", operation_id = "create_upload", params(UploadParams),
    request_body(content_type = "application/octet-stream"),
    responses((status = ACCEPTED, body = Accepted)),
)]
pub async fn create(
    State(app): State<App>,
    Query(params): Query<UploadParams>,
    body: Body,
) -> ApiResult<(StatusCode, Json<Accepted>)> {
    let (channel, fields) = (params.channel(), params.into_fields()?);
    let spool = app.intake.receive(body.into_data_stream(), app.intake.max_upload()).await?;
    let id = app.intake.accept(spool, fields, channel).await?;
    Ok((StatusCode::ACCEPTED, Json(Accepted { id })))
}

/// An upload's state, and the crashes found in it.
#[utoipa::path(
    get, path = "/api/v1/uploads/{id}", operation_id = "upload", params(("id" = String, Path)),
    responses((status = OK, body = UploadView)),
)]
pub async fn get(State(app): State<App>, Path(id): Path<String>) -> ApiResult<Json<UploadView>> {
    let id = UploadId::from(id);
    let record = uploads::get(app.db(), &id).await?;
    let record = record.ok_or_else(|| ApiError::not_found(format!("there is no upload {id}")))?;
    let crashes = records::reports::crashes_in(app.db(), &id).await?;
    Ok(Json(UploadView {
        id,
        name: record.upload.fields.name,
        state: record.state,
        error: record.error,
        crashes,
    }))
}
