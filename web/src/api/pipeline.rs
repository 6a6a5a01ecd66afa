//! What is waiting for each stage, and what failed.

use api::pipeline::{Failure, Stage};
use api::{Items, Page, Paging};
use axum::Json;
use axum::extract::{Query, State};
use records::uploads;

use crate::App;
use crate::error::ApiResult;

/// The lag of each stage.
#[utoipa::path(get, path = "/api/v1/stages", responses((status = OK, body = Items<Stage>)))]
pub async fn stages(State(app): State<App>) -> ApiResult<Json<Items<Stage>>> {
    let stages = records::totals::backlog(app.db()).await?.map(|it| Stage {
        name: it.name.to_owned(),
        waiting: it.uploads,
        lag_seconds: it.oldest_seconds,
    });
    Ok(Json(Items { items: stages.into() }))
}

/// Uploads that gave no crash, newest first, with the cause.
#[utoipa::path(
    get, path = "/api/v1/failures", params(Paging), responses((status = OK, body = Page<Failure>)),
)]
pub async fn failures(
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<Failure>>> {
    let (records, total) = uploads::failed(app.db(), paging.range()).await?;
    let failures = records.into_iter().map(|it| Failure {
        id: it.upload.id,
        name: it.upload.fields.name,
        received_at: it.upload.received_at,
        error: it.error,
    });
    Ok(Json(paging.page(failures, total)))
}
