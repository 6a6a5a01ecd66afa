//! The installation's totals.

use api::pipeline::Status;
use axum::Json;
use axum::extract::State;
use store::{counters, sql};

use crate::App;
use crate::error::ApiResult;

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
