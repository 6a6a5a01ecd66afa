//! Buckets, listed and one at a time.

use anyhow::Result;
use api::buckets::{BucketView, Event, MergedView, Order, Similar, Sort};
use api::{Filter, Items, Page, Paging};
use axum::Json;
use axum::extract::{Path, Query, State};
use crash::BucketId;
use records::buckets::{Bucket, absorbed_by, history};
use records::tally::Counted;

use crate::error::ApiResult;
use crate::{App, lookup};

fn counted_view(Counted { bucket, customers, versions, .. }: Counted) -> BucketView {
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
        fixes: bucket.fixes.0,
        customers,
        versions,
        merged: Vec::new(),
    }
}

/// With all of its crashes, and what is merged into it.
pub async fn bucket_view(app: &App, bucket: Bucket) -> Result<BucketView> {
    let filter = Filter { bucket: Some(bucket.id.to_string()), ..Filter::default() };
    let counted =
        app.tally.select(&filter, |it| it.buckets(None, Sort::Count, 0..1).0.pop()).await?;
    let (customers, versions) = counted.map(|it| (it.customers, it.versions)).unwrap_or_default();
    let merged = absorbed_by(app.db(), &bucket.id).await?.into_iter().map(|it| MergedView {
        id: it.id,
        signature: it.signature,
        fixes: it.fixes.0,
        note: it.note,
        ticket: it.ticket,
    });
    let (highlights, recent) = Default::default();
    let view = counted_view(Counted { bucket, customers, versions, highlights, recent });
    Ok(BucketView { merged: merged.collect(), ..view })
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
    Ok(Json(paging.page(buckets.into_iter().map(counted_view), total)))
}

/// One bucket.
#[utoipa::path(
    get, path = "/api/v1/buckets/{id}", operation_id = "bucket", params(("id" = String, Path)),
    responses((status = OK, body = BucketView)),
)]
pub async fn get(State(app): State<App>, Path(id): Path<BucketId>) -> ApiResult<Json<BucketView>> {
    Ok(Json(bucket_view(&app, lookup::bucket(&app, &id).await?).await?))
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
    let mut items = Vec::new();
    for (bucket, score) in similar {
        items.push(Similar { bucket: bucket_view(&app, bucket).await?, score });
    }
    Ok(Json(Items { items }))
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
