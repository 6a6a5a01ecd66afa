//! The installation's totals.

use api::pipeline::Status;
use axum::Json;
use axum::extract::State;
use records::totals::{self, Totals};

use crate::App;
use crate::error::ApiResult;

/// Totals, and how much work is unfinished.
#[utoipa::path(get, path = "/api/v1/status", operation_id = "status", responses((status = OK, body = Status)))]
pub async fn get(State(app): State<App>) -> ApiResult<Json<Status>> {
    let Totals { uploads, crashes, buckets, failed, queued, repairs } =
        totals::get(app.db()).await?;
    Ok(Json(Status { uploads, crashes, buckets, failed, pending: queued + repairs }))
}
