//! What people decide about a bucket.

use axum::Json;
use axum::extract::{Path, State};
use bucket::service::{Status, Triage};
use crash::BucketId;
use serde::Deserialize;
use utoipa::ToSchema;

use super::buckets::{self, BucketView};
use crate::App;
use crate::access::Caller;
use crate::error::ApiResult;

/// An absent field stays as it is, and an empty one is cleared.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Change {
    /// `open`, `resolved` or `ignored`.
    #[schema(value_type = Option<String>)]
    status: Option<Status>,
    /// A crash from this version or a later one reopens a resolved bucket.
    fixed_in: Option<String>,
    /// A note or workaround.
    note: Option<String>,
    ticket: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Merge {
    /// The id of the bucket that is to hold the crashes, or the address of its page.
    into: String,
}

/// Set a bucket's status, fixed version, note or ticket.
#[utoipa::path(
    patch, path = "/api/v1/buckets/{id}", operation_id = "triage", params(("id" = String, Path)),
    responses((status = OK, body = BucketView)),
)]
pub async fn change(
    State(app): State<App>,
    caller: Caller,
    Path(id): Path<BucketId>,
    Json(Change { status, fixed_in, note, ticket }): Json<Change>,
) -> ApiResult<Json<BucketView>> {
    let change = Triage { status, fixed_in, note, ticket };
    Ok(Json(app.buckets.triage(&id, change, &caller.name).await?.into()))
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
