//! The list of buckets: sorted, searched and paged.

use api::Paging;
use api::buckets::Order;
use askama::Template;
use axum::extract::{Query, State};

use super::parts::{Filters, Matches, Pager, Sparkline};
use super::text::{Moment, Quantity, Wording};
use super::{Page, Visit, render};
use crate::App;
use records::tally::{Counted, Filter, Selection};

const ROWS: usize = 50;

#[derive(Template)]
#[template(path = "buckets.html")]
struct BucketsPage<'a> {
    visit: &'a Visit,
    filter: &'a Filter,
    filters: Filters,
    matches: &'a Matches,
    server_is_empty: bool,
    total: usize,
    rows: Vec<(Sparkline, Counted)>,
    pager: Pager,
}

impl BucketsPage<'_> {
    fn is_sorted_by(&self, key: &str) -> bool {
        let sort = self.visit.here.get("sort");
        sort == key || (sort.is_empty() && key == "count")
    }
}

pub async fn show(
    State(app): State<App>,
    visit: Visit,
    Query(paging): Query<Paging>,
    Query(order): Query<Order>,
    Query(filter): Query<Filter>,
) -> Page {
    let matches = Matches::load(app.db(), filter.q.as_deref()).await?;
    let page = |selection: &Selection| {
        let (buckets, total) = selection.buckets(order.only, order.sort, paging.range_of(ROWS));
        render(BucketsPage {
            visit: &visit,
            filter: &filter,
            matches: &matches,
            filters: Filters::new(selection, &visit.here),
            server_is_empty: selection.server_is_empty(),
            total,
            rows: buckets.into_iter().map(|it| (Sparkline::new(&it.recent), it)).collect(),
            pager: Pager::new(paging.range_of(ROWS), total, &visit.here),
        })
    };
    app.tally.select(&filter, page).await?
}
