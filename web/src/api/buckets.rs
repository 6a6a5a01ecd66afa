//! Buckets, listed and one at a time.

use axum::Json;
use axum::extract::{Path, Query, State};
use bucket::service::{Bucket, history};
use crash::BucketId;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Items, Page, Paging};
use crate::error::ApiResult;
use crate::tally::{Filter, Highlight, Sort};
use crate::{App, lookup};

#[derive(Serialize, ToSchema)]
pub struct BucketView {
    id: String,
    signature: String,
    component: String,
    owner: Option<String>,
    count: i64,
    /// `open`, `resolved` or `ignored`.
    status: &'static str,
    fixed_in: Option<String>,
    note: Option<String>,
    ticket: Option<String>,
    /// Its crashes lack symbols, and will move when those arrive.
    provisional: bool,
    merged_into: Option<String>,
    #[schema(value_type = Option<String>, format = DateTime)]
    first_seen: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    last_seen: Option<Timestamp>,
    /// When a crash reopened it, unless its status has been set since.
    #[schema(value_type = Option<String>, format = DateTime)]
    regressed_at: Option<Timestamp>,
}

impl From<Bucket> for BucketView {
    fn from(bucket: Bucket) -> Self {
        Self {
            id: bucket.id.to_string(),
            signature: bucket.signature,
            component: bucket.component,
            owner: bucket.owner,
            count: bucket.count,
            status: bucket.status.as_str(),
            fixed_in: bucket.fixed_in,
            note: bucket.note,
            ticket: bucket.ticket,
            provisional: bucket.provisional,
            merged_into: bucket.merged_into.map(|id| id.to_string()),
            first_seen: bucket.first_seen,
            last_seen: bucket.last_seen,
            regressed_at: bucket.regressed_at,
        }
    }
}

#[derive(Clone, Copy, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Order {
    #[serde(default)]
    #[param(inline)]
    pub sort: Sort,
    /// Only the buckets that are new, regressed or spiking.
    #[param(inline)]
    pub only: Option<Highlight>,
}

#[derive(Serialize, ToSchema)]
pub struct Similar {
    bucket: BucketView,
    /// From 0 to 1.
    score: f32,
}

#[derive(Serialize, ToSchema)]
pub struct Event {
    #[schema(value_type = String, format = DateTime)]
    at: Timestamp,
    /// The token's name, or null for the pipeline.
    actor: Option<String>,
    action: String,
    detail: Option<String>,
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
        app.tally.select(&app.db, &filter, |it| it.buckets(only, sort, paging.range())).await?;
    Ok(Json(paging.page(buckets.into_iter().map(|it| it.bucket.into()), total)))
}

/// One bucket.
#[utoipa::path(
    get, path = "/api/v1/buckets/{id}", operation_id = "bucket", params(("id" = String, Path)),
    responses((status = OK, body = BucketView)),
)]
pub async fn get(State(app): State<App>, Path(id): Path<BucketId>) -> ApiResult<Json<BucketView>> {
    Ok(Json(lookup::bucket(&app, &id).await?.into()))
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
    let items = similar.into_iter().map(|(bucket, score)| Similar { bucket: bucket.into(), score });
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
    let entries = history::of_bucket(&app.db, &lookup::bucket(&app, &id).await?.id).await?;
    let items = (entries.into_iter()).map(|it| Event {
        at: it.at,
        actor: it.actor,
        action: it.action,
        detail: it.detail,
    });
    Ok(Json(Items { items: items.collect() }))
}
