//! Buckets and components.

use axum::Json;
use axum::extract::{Path, Query, State};
use bucket::service::{Bucket, Refused};
use crash::BucketId;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::sql;
use utoipa::{IntoParams, ToSchema};

use super::Items;
use crate::App;
use crate::error::ApiResult;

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

#[derive(Deserialize, IntoParams)]
pub struct Paging {
    limit: Option<u32>,
    cursor: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub struct BucketList {
    items: Vec<BucketView>,
    /// The `cursor` of the next page, if there is one.
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Component {
    name: String,
    count: i64,
}

/// Buckets that have crashes, largest first.
#[utoipa::path(
    get, path = "/api/v1/buckets", operation_id = "buckets", params(Paging),
    responses((status = OK, body = BucketList)),
)]
pub async fn list(
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<BucketList>> {
    let (limit, offset) =
        (paging.limit.unwrap_or(100) as usize, paging.cursor.unwrap_or(0) as usize);
    let columns = Bucket::COLUMNS;
    let query = format!(
        "SELECT {columns} FROM buckets WHERE count > 0 ORDER BY count DESC, id LIMIT ? OFFSET ?"
    );
    let found: Vec<Bucket> = sql(query).bind(limit + 1).bind(offset).all(&app.db).await?;
    let next = (found.len() > limit).then(|| (offset + limit).to_string());
    Ok(Json(BucketList { items: found.into_iter().take(limit).map(Into::into).collect(), next }))
}

/// One bucket.
#[utoipa::path(
    get, path = "/api/v1/buckets/{id}", operation_id = "bucket", params(("id" = String, Path)),
    responses((status = OK, body = BucketView)),
)]
pub async fn get(State(app): State<App>, Path(id): Path<BucketId>) -> ApiResult<Json<BucketView>> {
    let bucket = Bucket::get(&app.db, &id).await?;
    Ok(Json(bucket.ok_or_else(|| anyhow::Error::from(Refused::NoSuchBucket(id)))?.into()))
}

/// Crashes by component, largest first.
#[utoipa::path(get, path = "/api/v1/components", responses((status = OK, body = Items<Component>)))]
pub async fn components(State(app): State<App>) -> ApiResult<Json<Items<Component>>> {
    let query = sql("SELECT component, CAST(SUM(count) AS BIGINT) FROM buckets WHERE count > 0
        GROUP BY 1 ORDER BY 2 DESC, 1");
    let rows: Vec<(String, i64)> = query.all(&app.db).await?;
    Ok(Json(Items {
        items: rows.into_iter().map(|(name, count)| Component { name, count }).collect(),
    }))
}
