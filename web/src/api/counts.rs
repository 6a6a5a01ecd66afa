//! What the charts show.

use api::buckets::Order;
use api::counts::{Breakdowns, Component, Timeline};
use api::{Filter, Items};
use axum::Json;
use axum::extract::{Query, State};

use crate::App;
use crate::error::ApiResult;
use records::tally::Dimension;

const MOST_VALUES: usize = 100;

/// Crashes by component, largest first.
#[utoipa::path(
    get, path = "/api/v1/components",
    params(Filter, ("sort" = Option<String>, Query, description = "`count` or `customers`")),
    responses((status = OK, body = Items<Component>)),
)]
pub async fn components(
    State(app): State<App>,
    Query(Order { sort, .. }): Query<Order>,
    Query(filter): Query<Filter>,
) -> ApiResult<Json<Items<Component>>> {
    let (components, _) =
        app.tally.select(&filter, |it| it.components(sort, usize::MAX, 0)).await?;
    let items = components.into_iter().map(|it| Component {
        name: it.name,
        count: it.count,
        customers: it.customers,
    });
    Ok(Json(Items { items: items.collect() }))
}

/// Crashes over time.
#[utoipa::path(
    get, path = "/api/v1/timeline", params(Filter), responses((status = OK, body = Timeline)),
)]
pub async fn timeline(
    State(app): State<App>,
    Query(filter): Query<Filter>,
) -> ApiResult<Json<Timeline>> {
    Ok(Json(app.tally.select(&filter, |it| it.timeline()).await?))
}

/// Crashes by product, version, system and customer, each against its share of all crashes.
#[utoipa::path(
    get, path = "/api/v1/breakdown", params(Filter), responses((status = OK, body = Breakdowns)),
)]
pub async fn breakdown(
    State(app): State<App>,
    Query(filter): Query<Filter>,
) -> ApiResult<Json<Breakdowns>> {
    let breakdowns = app.tally.select(&filter, |selection| Breakdowns {
        product: selection.breakdown(Dimension::Product, MOST_VALUES),
        version: selection.breakdown(Dimension::Version, MOST_VALUES),
        os: selection.breakdown(Dimension::Os, MOST_VALUES),
        customer: selection.breakdown(Dimension::Customer, MOST_VALUES),
    });
    Ok(Json(breakdowns.await?))
}
