//! The releases of each product, and whether one has made things worse.

use api::releases::{BucketChange, CompareParams, Comparison, ProductChoice, ReleaseView};
use askama::Template;
use axum::extract::{Query, State};
use records::tally::Filter;

use super::parts::{Bars, Columns};
use super::text::{Moment, Quantity, Wording, rate};
use super::{Address, Page, Visit, render};
use crate::App;

/// For each product, on the page of all.
const LATEST_RELEASES: usize = 6;
const CHARTED: usize = 12;
const MOST_ROWS: usize = 100;
const CHANGES: [(&str, &str); 5] = [
    ("new", "No earlier release had these"),
    ("grew", "More often, by more than chance"),
    ("shrank", "Less often, by more than chance"),
    ("gone", "They would have shown by now"),
    ("steady", "No change, or too few crashes to tell"),
];

#[derive(Template)]
#[template(path = "releases.html")]
struct ListPage<'a> {
    visit: Visit,
    chosen: Option<&'a str>,
    products: Vec<Product<'a>>,
}

struct Product<'a> {
    name: Option<&'a str>,
    releases: &'a [ReleaseView],
    total: usize,
    chart: Bars,
}

#[derive(Template)]
#[template(path = "release.html")]
struct ComparisonPage {
    visit: Visit,
    comparison: Comparison,
    /// The product's other releases.
    bases: Vec<ReleaseView>,
    chart: Bars,
    timeline: Columns,
    /// Leads to the release's crashes, at any path.
    crashes: Address,
}

impl ComparisonPage {
    fn with_change(&self, change: &str) -> Vec<&BucketChange> {
        self.comparison.items.iter().filter(|it| it.change == change).collect()
    }
}

pub async fn list(
    State(app): State<App>,
    visit: Visit,
    Query(ProductChoice { product }): Query<ProductChoice>,
) -> Page {
    let chosen = product.as_deref().filter(|it| !it.is_empty());
    let all = app.buckets.releases(&app.tally, chosen).await?;
    let products = all.chunk_by(|a, b| a.product == b.product).map(|own| {
        let name = own[0].product.as_deref();
        let most = if chosen.is_some() || name.is_none() { usize::MAX } else { LATEST_RELEASES };
        let releases = &own[..own.len().min(most)];
        let chart = Bars::of_releases(&releases[..releases.len().min(CHARTED)]);
        Product { name, releases, total: own.len(), chart }
    });
    render(ListPage { visit, chosen, products: products.collect() })
}

pub async fn compare(
    State(app): State<App>,
    visit: Visit,
    Query(params): Query<CompareParams>,
) -> Page {
    let (comparison, mut bases) = app.buckets.compare(&app.tally, &params).await?;
    let ReleaseView { product, version, .. } = comparison.version.clone();
    bases.retain(|it| it.version != version);
    let crashes = Address::of_release(product.as_deref(), Some(&version)).at("/");
    let filter = Filter { product, version: Some(version), ..Filter::default() };
    let timeline = Columns::new(&app.tally.select(&filter, |it| it.timeline()).await?, &crashes);
    let chart =
        Bars::of_changes(&comparison.items[..comparison.items.len().min(CHARTED)], &crashes);
    render(ComparisonPage { visit, comparison, bases, chart, timeline, crashes })
}
