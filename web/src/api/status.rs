//! The installation's totals.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use store::{counters, sql};
use utoipa::ToSchema;

use crate::App;
use crate::error::ApiResult;

#[derive(Serialize, ToSchema)]
pub struct Status {
    uploads: i64,
    crashes: i64,
    buckets: i64,
    failed: i64,
    /// 0 only when every accepted upload, and all rework caused by accepted symbols, is finished.
    pending: i64,
}

/// Totals, and how much work is unfinished.
#[utoipa::path(get, path = "/api/v1/status", operation_id = "status", responses((status = OK, body = Status)))]
pub async fn get(State(app): State<App>) -> ApiResult<Json<Status>> {
    // One statement, so that the totals are those of the moment when nothing was pending.
    let (uploads, crashes, buckets, failed, pending) = sql("SELECT
            COALESCE((SELECT value FROM counters WHERE name = ?), 0),
            CAST(COALESCE(SUM(count), 0) AS BIGINT),
            COUNT(*),
            (SELECT COUNT(*) FROM uploads WHERE state = 'failed'),
            (SELECT COUNT(*) FROM uploads WHERE state = 'queued') + (SELECT COUNT(*) FROM repairs)
        FROM buckets WHERE count > 0")
    .bind(counters::UPLOADS)
    .one(&app.db)
    .await?;
    Ok(Json(Status { uploads, crashes, buckets, failed, pending }))
}
