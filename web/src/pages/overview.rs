//! The front page: what crashes most, and what has changed.

use api::buckets::Order;
use askama::Template;
use axum::extract::{Query, State};

use super::parts::{Bars, Columns, Filters};
use super::text::{Moment, Quantity, Wording};
use super::{Page, Visit, render};
use crate::App;
use records::tally::{Component, Counted, Dimension, Filter, Highlight, Selection, Sort};

const COMPONENTS: usize = 12;
const SEGMENTS: usize = 8;
const BUCKETS: usize = 15;
const HIGHLIGHTED: usize = 4;

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview<'a> {
    visit: &'a Visit,
    component: Option<&'a str>,
    filters: Filters,
    crashes: usize,
    buckets: usize,
    components: usize,
    customers: usize,
    by_customers: bool,
    /// The buckets that hit most customers.
    widest: Vec<Counted>,
    bars: Bars,
    /// How many bars the chart leaves out.
    unshown: usize,
    timeline: Columns,
    panels: [Panel; 3],
}

struct Panel {
    highlight: Highlight,
    meaning: &'static str,
    buckets: Vec<Counted>,
    total: usize,
}

#[derive(Template)]
#[template(path = "welcome.html")]
struct Welcome<'a> {
    visit: &'a Visit,
}

/// `?all=true` shows every component.
pub async fn show(
    State(app): State<App>,
    visit: Visit,
    Query(Order { sort, .. }): Query<Order>,
    Query(filter): Query<Filter>,
) -> Page {
    let page = |selection: &Selection| match selection.server_is_empty() {
        true => render(Welcome { visit: &visit }),
        false => render(Overview::new(&visit, &filter, sort == Sort::Customers, selection)),
    };
    app.tally.select(&filter, page).await?
}

impl<'a> Overview<'a> {
    fn new(
        visit: &'a Visit,
        filter: &'a Filter,
        by_customers: bool,
        selection: &Selection,
    ) -> Self {
        let most = if visit.here.get("all").is_empty() { COMPONENTS } else { usize::MAX };
        let sort = if by_customers { Sort::Customers } else { Sort::Count };
        let (largest_components, components) = selection.components(sort, most, SEGMENTS);
        let (largest_buckets, buckets) = selection.buckets(None, sort, 0..BUCKETS);
        let unshown = match filter.component {
            Some(_) => buckets - largest_buckets.len(),
            None => components - largest_components.len(),
        };
        let bars = match (&filter.component, by_customers) {
            (Some(_), false) => Bars::of_buckets(&largest_buckets),
            (None, false) => Bars::of_components(&largest_components, &visit.here),
            (Some(_), true) => {
                let row = |Counted { bucket, customers, .. }| {
                    let link = format!("/buckets/{}", bucket.id);
                    (bucket.signature, link, customers as usize, bucket.count)
                };
                Bars::of_customers(largest_buckets.into_iter().map(row).collect())
            }
            (None, true) => {
                let row = |Component { name, customers, count, .. }| {
                    let link = visit.here.with("component", &name).to_string();
                    (name, link, customers, count)
                };
                Bars::of_customers(largest_components.into_iter().map(row).collect())
            }
        };
        let (mut widest, _) = selection.buckets(None, Sort::Customers, 0..HIGHLIGHTED);
        widest.retain(|it| it.customers > 1);
        let new = if filter.version.is_some() {
            "No earlier version had these"
        } else {
            "First seen in the last 7 days"
        };
        let panels = [
            (Highlight::Regressed, "Crashed again after a fix"),
            (Highlight::Spiking, "Three times the usual rate in 24 hours"),
            (Highlight::New, new),
        ];
        Self {
            visit,
            component: filter.component.as_deref(),
            filters: Filters::new(selection, &visit.here),
            crashes: selection.count(),
            buckets,
            components,
            customers: selection.breakdown(Dimension::Customer, 0).distinct,
            by_customers,
            widest,
            bars,
            unshown,
            timeline: Columns::new(&selection.timeline(), &visit.here),
            panels: panels.map(|(highlight, meaning)| {
                let (buckets, total) = selection.buckets(Some(highlight), sort, 0..HIGHLIGHTED);
                Panel { highlight, meaning, buckets, total }
            }),
        }
    }
}
