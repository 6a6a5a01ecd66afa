//! What people decide about a bucket.

use api::buckets::{BucketView, Change, Merge};
use axum::Json;
use axum::extract::{Path, State};
use bucket::service::Triage;
use crash::BucketId;

use super::buckets::{self, bucket_view};
use crate::App;
use crate::access::Caller;
use crate::error::ApiResult;

/// Set a bucket's status, fixed version, note or ticket.
#[utoipa::path(
    patch, path = "/api/v1/buckets/{id}", operation_id = "triage", params(("id" = String, Path)),
    responses((status = OK, body = BucketView)),
)]
pub async fn change(
    State(app): State<App>,
    caller: Caller,
    Path(id): Path<BucketId>,
    Json(Change { status, fixed_in, fixes, note, ticket }): Json<Change>,
) -> ApiResult<Json<BucketView>> {
    let fixes = fixes.map(|all| all.into_iter().map(Into::into).collect());
    let change = Triage { status, fixed_in, fixes, note, ticket };
    let bucket = app.buckets.triage(&id, change, &app.tally, &caller.name).await?;
    Ok(Json(bucket_view(&app, bucket).await?))
}

/// Count this bucket's crashes, past and future, in another. The answer is that other bucket.
#[utoipa::path(
    post, path = "/api/v1/buckets/{id}/merge", params(("id" = String, Path)),
    responses((status = OK, body = BucketView)),
)]
pub async fn merge(
    State(app): State<App>,
    caller: Caller,
    Path(id): Path<BucketId>,
    Json(merge): Json<Merge>,
) -> ApiResult<Json<BucketView>> {
    let target = merge.into.trim().split(['?', '#']).next().and_then(|it| it.rsplit('/').next());
    let target = BucketId::from(target.unwrap_or_default().to_owned());
    app.buckets.merge(&id, &target, &caller.name).await?;
    buckets::get(State(app), Path(target)).await
}

/// Give a merged bucket its crashes back.
#[utoipa::path(
    post, path = "/api/v1/buckets/{id}/unmerge", params(("id" = String, Path)),
    responses((status = OK, body = BucketView)),
)]
pub async fn unmerge(
    State(app): State<App>,
    caller: Caller,
    Path(id): Path<BucketId>,
) -> ApiResult<Json<BucketView>> {
    app.buckets.unmerge(&id, &caller.name).await?;
    buckets::get(State(app), Path(id)).await
}
