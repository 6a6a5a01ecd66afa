//! The front page: what crashes most, and what has changed.

use api::Kinds;
use api::buckets::Order;
use askama::Template;
use axum::extract::{Query, State};
use crash::Kind;

use super::parts::{Columns, Filters, Ranking};
use super::text::{Moment, Quantity, Wording};
use super::{Page, Visit, render};
use crate::App;
use records::tally::{Counted, Dimension, Filter, Highlight, Selection, Sort};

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
    rankings: Vec<Ranking>,
    /// The buckets that hit most customers.
    widest: Vec<Counted>,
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

pub async fn show(
    State(app): State<App>,
    visit: Visit,
    Query(Order { sort, .. }): Query<Order>,
    Query(filter): Query<Filter>,
) -> Page {
    let sort = if sort == Sort::Customers { sort } else { Sort::Count };
    let mut rankings = Vec::new();
    // Handled exceptions can be countless, so they follow in a chart of their own.
    let is_mixed = filter.kind.is_none()
        && app
            .tally
            .select(&filter, |it| (1..it.count()).contains(&it.count_of(Kind::Handled)))
            .await?;
    let parts = [
        ("chart", "Crashes", Kinds::serious()),
        ("handled", "Handled exceptions", Kinds(vec![Some(Kind::Handled)])),
    ];
    for (id, subject, kinds) in parts.into_iter().filter(|_| is_mixed) {
        let links = visit.here.with("kind", &kinds);
        let part = Filter { kind: Some(kinds), ..filter.clone() };
        let rank = |it: &Selection| Ranking::new(id, subject, it, sort, &visit.here, links);
        rankings.push(app.tally.select(&part, rank).await?);
    }
    let page = |selection: &Selection| match selection.server_is_empty() {
        true => render(Welcome { visit: &visit }),
        false => render(Overview::new(&visit, &filter, sort, rankings, selection)),
    };
    app.tally.select(&filter, page).await?
}

impl<'a> Overview<'a> {
    /// Without `rankings`, one chart has all crashes.
    fn new(
        visit: &'a Visit,
        filter: &'a Filter,
        sort: Sort,
        mut rankings: Vec<Ranking>,
        selection: &Selection,
    ) -> Self {
        let here = &visit.here;
        if rankings.is_empty() {
            rankings.push(Ranking::new("chart", "Crashes", selection, sort, here, here.clone()));
        }
        let (mut widest, buckets) = selection.buckets(None, Sort::Customers, 0..HIGHLIGHTED);
        widest.retain(|it| it.customers > 1);
        let new = match filter.version {
            Some(_) => "No earlier version had these",
            None => "First seen in the last 7 days",
        };
        let panels = [
            (Highlight::Regressed, "Crashed again after a fix"),
            (Highlight::Spiking, "Three times the usual rate in 24 hours"),
            (Highlight::New, new),
        ];
        Self {
            visit,
            component: filter.component.as_deref(),
            filters: Filters::new(selection, here),
            crashes: selection.count(),
            buckets,
            components: selection.components(sort, 0, 0).1,
            customers: selection.breakdown(Dimension::Customer, 0).distinct,
            rankings,
            widest,
            timeline: Columns::new(&selection.timeline(), here),
            panels: panels.map(|(highlight, meaning)| {
                let (buckets, total) = selection.buckets(Some(highlight), sort, 0..HIGHLIGHTED);
                Panel { highlight, meaning, buckets, total }
            }),
        }
    }
}
