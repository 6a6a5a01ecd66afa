//! The front page: what crashes most, and what has changed.

use askama::Template;
use axum::extract::{Query, State};

use super::parts::{Bars, Columns, Filters};
use super::text::{Moment, Quantity, Wording};
use super::{Page, Visit, render};
use crate::App;
use records::tally::{Counted, Dimension, Filter, Highlight, Selection, Sort};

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
pub async fn show(State(app): State<App>, visit: Visit, Query(filter): Query<Filter>) -> Page {
    let page = |selection: &Selection| match selection.server_is_empty() {
        true => render(Welcome { visit: &visit }),
        false => render(Overview::new(&visit, &filter, selection)),
    };
    app.tally.select(&filter, page).await?
}

impl<'a> Overview<'a> {
    fn new(visit: &'a Visit, filter: &'a Filter, selection: &Selection) -> Self {
        let most = if visit.here.get("all").is_empty() { COMPONENTS } else { usize::MAX };
        let (largest_components, components) = selection.components(most, SEGMENTS);
        let (largest_buckets, buckets) = selection.buckets(None, Sort::Count, 0..BUCKETS);
        let (bars, unshown) = match filter.component {
            Some(_) => (Bars::of_buckets(&largest_buckets), buckets - largest_buckets.len()),
            None => {
                let bars = Bars::of_components(&largest_components, &visit.here);
                (bars, components - largest_components.len())
            }
        };
        let panels = [
            (Highlight::Regressed, "Crashed again after a fix"),
            (Highlight::Spiking, "Three times the usual rate in 24 hours"),
            (Highlight::New, "First seen in the last 7 days"),
        ];
        Self {
            visit,
            component: filter.component.as_deref(),
            filters: Filters::new(selection, &visit.here),
            crashes: selection.count(),
            buckets,
            components,
            customers: selection.breakdown(Dimension::Customer, 0).distinct,
            bars,
            unshown,
            timeline: Columns::new(&selection.timeline(), &visit.here),
            panels: panels.map(|(highlight, meaning)| {
                let (buckets, total) =
                    selection.buckets(Some(highlight), Sort::Count, 0..HIGHLIGHTED);
                Panel { highlight, meaning, buckets, total }
            }),
        }
    }
}
