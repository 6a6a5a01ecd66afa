//! Correcting and deleting uploads, and renaming customers.

use std::time::{Duration, Instant};

use api::corrections::{LabelChange, Rename, Renamed};
use api::uploads::UploadView;
use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use crash::{Fields, UploadId};
use records::Labels;
use records::uploads::UploadRecord;

use crate::access::Caller;
use crate::error::ApiResult;
use crate::{App, lookup};

/// Well within what proxies wait for an answer.
const RENAMING_TIME: Duration = Duration::from_secs(10);

/// Correct an upload's customer, case, product or version. Counts and search follow at once.
#[utoipa::path(
    patch, path = "/api/v1/uploads/{id}", operation_id = "correct_upload",
    params(("id" = String, Path)), responses((status = OK, body = UploadView)),
)]
pub async fn change(
    State(app): State<App>,
    caller: Caller,
    Path(id): Path<UploadId>,
    Json(LabelChange { customer, case, product, version }): Json<LabelChange>,
) -> ApiResult<Json<UploadView>> {
    let change = Fields { customer, case, product, version, ..Fields::default() };
    ingest::check_lengths(&change).map_err(anyhow::Error::from)?;
    let labels = |record: &UploadRecord| Labels::of(&change).or(record.labels()).tidied();
    app.buckets.correct(vec![id.clone()], &caller.name, labels).await?;
    super::uploads::get(State(app), Path(id)).await
}

/// Delete an upload, with the crashes and files that no other upload has.
#[utoipa::path(
    delete, path = "/api/v1/uploads/{id}", operation_id = "delete_upload",
    params(("id" = String, Path)), responses((status = NO_CONTENT)),
)]
pub async fn delete(
    State(app): State<App>,
    caller: Caller,
    Path(id): Path<UploadId>,
) -> ApiResult<StatusCode> {
    lookup::upload(&app, &id).await?;
    // In a task of its own, so that a caller who hangs up does not leave half an upload.
    let deletion = tokio::spawn(async move { app.buckets.delete_upload(&id, &caller.name).await });
    deletion.await.map_err(anyhow::Error::from)??;
    Ok(StatusCode::NO_CONTENT)
}

/// Rename a customer, or merge them into another. One request works for about ten seconds.
#[utoipa::path(
    post, path = "/api/v1/customers/rename", operation_id = "rename_customer",
    responses((status = OK, body = Renamed)),
)]
pub async fn rename(
    State(app): State<App>,
    caller: Caller,
    Json(Rename { from, to }): Json<Rename>,
) -> ApiResult<Json<Renamed>> {
    let fields = Fields { customer: Some(to.clone()), ..Fields::default() };
    ingest::check_lengths(&fields).map_err(anyhow::Error::from)?;
    let deadline = Instant::now() + RENAMING_TIME;
    let (renamed, remaining) =
        app.buckets.rename_customer(&from, &to, &caller.name, deadline).await?;
    Ok(Json(Renamed { renamed, remaining }))
}
