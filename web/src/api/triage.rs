//! What people decide about a bucket.

use api::Items;
use api::buckets::{BucketView, Change, Merge, Split, VariantView};
use axum::Json;
use axum::extract::{Path, State};
use bucket::service::Triage;
use crash::BucketId;

use super::buckets::{self, bucket_view};
use crate::access::Caller;
use crate::error::ApiResult;
use crate::{App, lookup};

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
    let target = named_by(&merge.into);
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

/// The kinds of crash among a bucket's latest 200, the most frequent first.
#[utoipa::path(
    get, path = "/api/v1/buckets/{id}/variants", params(("id" = String, Path)),
    responses((status = OK, body = Items<VariantView>)),
)]
pub async fn variants(
    State(app): State<App>,
    Path(id): Path<BucketId>,
) -> ApiResult<Json<Items<VariantView>>> {
    lookup::bucket(&app, &id).await?;
    Ok(Json(Items { items: app.buckets.variants(&id).await? }))
}

/// Move some crashes, and all that are like them now or later, to a new bucket or to another. The
/// answer is that bucket.
#[utoipa::path(
    post, path = "/api/v1/buckets/{id}/split", params(("id" = String, Path)),
    responses((status = OK, body = BucketView)),
)]
pub async fn split(
    State(app): State<App>,
    caller: Caller,
    Path(id): Path<BucketId>,
    Json(Split { crashes, into }): Json<Split>,
) -> ApiResult<Json<BucketView>> {
    let into = into.filter(|it| !it.trim().is_empty()).map(|it| named_by(&it));
    let triage = app.buckets.clone();
    // A task of its own, so that a caller who stops waiting leaves no crash behind.
    let work = async move { triage.split(&id, &crashes, into.as_ref(), &caller.name).await };
    let holder = tokio::spawn(work).await.map_err(anyhow::Error::from)??;
    buckets::get(State(app), Path(holder)).await
}

/// Undo the split that made this bucket. The answer is the bucket that its crashes came from.
#[utoipa::path(
    post, path = "/api/v1/buckets/{id}/unsplit", params(("id" = String, Path)),
    responses((status = OK, body = BucketView)),
)]
pub async fn unsplit(
    State(app): State<App>,
    caller: Caller,
    Path(id): Path<BucketId>,
) -> ApiResult<Json<BucketView>> {
    let origin = app.buckets.unsplit(&id, &caller.name).await?;
    buckets::get(State(app), Path(origin)).await
}

/// People paste a bucket's address as often as its id.
fn named_by(text: &str) -> BucketId {
    let id = text.trim().split(['?', '#']).next().and_then(|it| it.rsplit('/').next());
    BucketId::from(id.unwrap_or_default().to_owned())
}
