//! Buckets, listed and one at a time.

use api::buckets::{BucketView, Event, Order, Similar};
use api::{Filter, Items, Page, Paging};
use axum::Json;
use axum::extract::{Path, Query, State};
use crash::BucketId;
use records::buckets::{Bucket, history};

use crate::error::ApiResult;
use crate::{App, lookup};

pub fn bucket_view(bucket: Bucket) -> BucketView {
    BucketView {
        id: bucket.id,
        signature: bucket.signature,
        component: bucket.component,
        owner: bucket.owner,
        count: bucket.count,
        status: bucket.status,
        fixed_in: bucket.fixed_in,
        note: bucket.note,
        ticket: bucket.ticket,
        provisional: bucket.provisional,
        merged_into: bucket.merged_into,
        first_seen: bucket.first_seen,
        last_seen: bucket.last_seen,
        regressed_at: bucket.regressed_at,
    }
}

/// Buckets that have crashes, largest first. Counts and dates are those within the filter.
#[utoipa::path(
    get, path = "/api/v1/buckets", operation_id = "buckets", params(Paging, Order, Filter),
    responses((status = OK, body = Page<BucketView>)),
)]
pub async fn list(
    State(app): State<App>,
    Query(paging): Query<Paging>,
    Query(Order { sort, only }): Query<Order>,
    Query(filter): Query<Filter>,
) -> ApiResult<Json<Page<BucketView>>> {
    let (buckets, total) =
        app.tally.select(&filter, |it| it.buckets(only, sort, paging.range())).await?;
    Ok(Json(paging.page(buckets.into_iter().map(|it| bucket_view(it.bucket)), total)))
}

/// One bucket.
#[utoipa::path(
    get, path = "/api/v1/buckets/{id}", operation_id = "bucket", params(("id" = String, Path)),
    responses((status = OK, body = BucketView)),
)]
pub async fn get(State(app): State<App>, Path(id): Path<BucketId>) -> ApiResult<Json<BucketView>> {
    Ok(Json(bucket_view(lookup::bucket(&app, &id).await?)))
}

/// Buckets that may be the same bug, the likeliest first.
#[utoipa::path(
    get, path = "/api/v1/buckets/{id}/similar", params(("id" = String, Path)),
    responses((status = OK, body = Items<Similar>)),
)]
pub async fn similar(
    State(app): State<App>,
    Path(id): Path<BucketId>,
) -> ApiResult<Json<Items<Similar>>> {
    let similar = lookup::similar(&app, &lookup::bucket(&app, &id).await?).await?;
    let items =
        similar.into_iter().map(|(bucket, score)| Similar { bucket: bucket_view(bucket), score });
    Ok(Json(Items { items: items.collect() }))
}

/// Who did what to a bucket, newest first.
#[utoipa::path(
    get, path = "/api/v1/buckets/{id}/history", params(("id" = String, Path)),
    responses((status = OK, body = Items<Event>)),
)]
pub async fn events(
    State(app): State<App>,
    Path(id): Path<BucketId>,
) -> ApiResult<Json<Items<Event>>> {
    let entries = history::of_bucket(app.db(), &lookup::bucket(&app, &id).await?.id).await?;
    let items = (entries.into_iter()).map(|it| Event {
        at: it.at,
        actor: it.actor,
        action: <&str>::from(it.action).to_owned(),
        detail: it.detail,
    });
    Ok(Json(Items { items: items.collect() }))
}
