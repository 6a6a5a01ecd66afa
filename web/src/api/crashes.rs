//! Crashes, listed and one at a time.

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use bucket::Explanation;
use bucket::service::{Bucket, CrashRow};
use crash::{Crash, CrashId};
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Page, Paging};
use crate::App;
use crate::error::{ApiError, ApiResult};
use crate::lookup::{self, Link};
use crate::tally::Filter;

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

#[derive(Serialize, ToSchema)]
pub struct CrashSummary {
    id: String,
    bucket_id: String,
    upload_id: String,
    /// The time of the crash if known, else of receipt.
    #[schema(value_type = String, format = DateTime)]
    occurred_at: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    received_at: Timestamp,
    product: Option<String>,
    version: Option<String>,
    os: Option<String>,
    customer: Option<String>,
    case: Option<String>,
    reason: Option<String>,
    message: Option<String>,
}

impl From<CrashRow> for CrashSummary {
    fn from(row: CrashRow) -> Self {
        let known = |text: String| Some(text).filter(|text| !text.is_empty());
        Self {
            id: row.id.to_string(),
            bucket_id: row.bucket_id.to_string(),
            upload_id: row.upload_id.to_string(),
            occurred_at: row.occurred_at,
            received_at: row.received_at,
            product: known(row.product),
            version: known(row.version),
            os: known(row.os),
            customer: known(row.customer),
            case: row.case_id,
            reason: row.reason,
            message: row.message,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct ExplanationView {
    /// `frames` says of each frame whether it is in the signature, or which rule skipped it.
    /// `notes` and `component` are sentences.
    #[serde(flatten)]
    #[schema(value_type = Object)]
    explanation: Explanation,
    link: Link,
}

/// Crashes, the latest first.
#[utoipa::path(
    get, path = "/api/v1/crashes", operation_id = "crashes", params(Paging, Filter),
    responses((status = OK, body = Page<CrashSummary>)),
)]
pub async fn list(
    State(app): State<App>,
    Query(paging): Query<Paging>,
    Query(filter): Query<Filter>,
) -> ApiResult<Json<Page<CrashSummary>>> {
    let (numbers, total) =
        app.tally.select(&app.db, &filter, |it| (it.latest(paging.range()), it.count())).await?;
    let rows = lookup::numbered_crashes(&app, numbers).await?;
    Ok(Json(paging.page(rows.into_iter().map(Into::into), total)))
}

/// A crash with all its threads, and its bucket.
#[utoipa::path(
    get, path = "/api/v1/crashes/{id}", operation_id = "crash", params(("id" = String, Path)),
    responses((status = OK, body = CrashView), (status = GONE, description = "Only in the archive")),
)]
pub async fn get(State(app): State<App>, Path(id): Path<CrashId>) -> ApiResult<Json<CrashView>> {
    let (row, crash) = whole(&app, &id).await?;
    let Bucket { id, signature, component, .. } = lookup::bucket(&app, &row.bucket_id).await?;
    Ok(Json(CrashView { crash, bucket: BucketLabel { id: id.to_string(), signature, component } }))
}

/// Which frames counted, which were skipped by which rule, and why the crash is in its bucket.
#[utoipa::path(
    get, path = "/api/v1/crashes/{id}/explanation", params(("id" = String, Path)),
    responses((status = OK, body = ExplanationView)),
)]
pub async fn explanation(
    State(app): State<App>,
    Path(id): Path<CrashId>,
) -> ApiResult<Json<ExplanationView>> {
    let (row, crash) = whole(&app, &id).await?;
    let (explanation, link) = lookup::explain(&app, &row, &crash).await?;
    Ok(Json(ExplanationView { explanation, link }))
}

async fn whole(app: &App, id: &CrashId) -> ApiResult<(CrashRow, Crash)> {
    let row = lookup::crash(app, id).await?;
    let gone = || ApiError::new(StatusCode::GONE, "this crash's details are only in the archive");
    Ok((row, store::document::load(&app.db, id).await?.ok_or_else(gone)?))
}
