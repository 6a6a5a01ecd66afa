//! One crash.

use anyhow::Context;
use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use bucket::service::{Bucket, CrashRow};
use crash::{Crash, CrashId};
use serde::Serialize;
use utoipa::ToSchema;

use crate::App;
use crate::error::{ApiError, ApiResult};

/// A line of `stackhasher analyze --json`.
#[derive(Serialize, ToSchema)]
pub struct CrashView {
    #[serde(flatten)]
    #[schema(value_type = Object)]
    crash: Crash,
    bucket: BucketLabel,
}

#[derive(Serialize, ToSchema)]
struct BucketLabel {
    id: String,
    signature: String,
    component: String,
}

/// A crash with all its threads, and its bucket.
#[utoipa::path(
    get, path = "/api/v1/crashes/{id}", operation_id = "crash", params(("id" = String, Path)),
    responses((status = OK, body = CrashView), (status = GONE, description = "It is only in the archive")),
)]
pub async fn get(State(app): State<App>, Path(id): Path<CrashId>) -> ApiResult<Json<CrashView>> {
    let row = CrashRow::get(&app.db, &id).await?;
    let row = row.ok_or_else(|| ApiError::not_found(format!("there is no crash {id}")))?;
    let gone = || ApiError::new(StatusCode::GONE, "this crash's details are only in the archive");
    let crash = store::document::load(&app.db, &id).await?.ok_or_else(gone)?;
    let bucket = Bucket::get(&app.db, &row.bucket_id).await?.context("its bucket is missing")?;
    let Bucket { id, signature, component, .. } = bucket;
    Ok(Json(CrashView { crash, bucket: BucketLabel { id: id.to_string(), signature, component } }))
}
