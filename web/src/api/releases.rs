//! The releases of each product, and how one differs from another.

use api::Items;
use api::releases::{CompareParams, Comparison, ProductChoice, ReleaseView};
use axum::Json;
use axum::extract::{Query, State};

use crate::App;
use crate::error::ApiResult;

/// Releases by product, the latest version first.
#[utoipa::path(
    get, path = "/api/v1/releases", operation_id = "releases", params(ProductChoice),
    responses((status = OK, body = Items<ReleaseView>)),
)]
pub async fn list(
    State(app): State<App>,
    Query(ProductChoice { product }): Query<ProductChoice>,
) -> ApiResult<Json<Items<ReleaseView>>> {
    let product = product.as_deref().filter(|it| !it.is_empty());
    Ok(Json(Items { items: app.buckets.releases(&app.tally, product).await? }))
}

/// The buckets that are new or gone in a release, or that grew or shrank, by their rates.
#[utoipa::path(
    get, path = "/api/v1/releases/compare", operation_id = "compare_releases", params(CompareParams),
    responses((status = OK, body = Comparison), (status = NOT_FOUND, description = "No such release")),
)]
pub async fn compare(
    State(app): State<App>,
    Query(params): Query<CompareParams>,
) -> ApiResult<Json<Comparison>> {
    Ok(Json(app.buckets.compare(&app.tally, &params).await?.0))
}
