//! One customer: their cases, the versions that they run, and their commonest problems.

use api::{Filter, Paging};
use askama::Template;
use axum::extract::{Query, State};
use records::cases;
use records::listing::Listing;
use records::tally::{Counted, ReleaseTotals, Selection, Sort};

use super::parts::{CaseList, Pager, Suggestions, UploadList};
use super::text::{Moment, Quantity, Wording};
use super::{Address, Page, Visit, render};
use crate::App;
use crate::error::ApiError;

const UPLOADS: usize = 15;
const MOST_CASES: usize = 200;
const MOST_RELEASES: usize = 20;
const MOST_PROBLEMS: usize = 10;

#[derive(Template)]
#[template(path = "customer.html")]
struct CustomerPage {
    visit: Visit,
    name: String,
    crashes: usize,
    buckets: usize,
    sent: usize,
    problems: Vec<Counted>,
    cases: CaseList,
    releases: Vec<ReleaseTotals>,
    uploads: UploadList,
    pager: Pager,
    suggestions: Suggestions,
}

pub async fn show(
    State(app): State<App>,
    visit: Visit,
    Query(paging): Query<Paging>,
    Query(Filter { customer, .. }): Query<Filter>,
) -> Page {
    let asked = customer.clone().ok_or_else(|| ApiError::bad_request("say which `customer`"))?;
    let (db, filter) = (app.db(), Filter { customer, ..Filter::default() });
    let listing = Listing { filter, ..Listing::default() };
    let (uploads, sent) = listing.page(db, paging.range_of(UPLOADS)).await?;
    if sent == 0 {
        return Err(ApiError::not_found(format!("there is no customer {asked}")));
    }
    let count = |it: &Selection| (it.count(), it.buckets(None, Sort::Count, 0..MOST_PROBLEMS));
    let (crashes, (problems, buckets)) = app.tally.select(&listing.filter, count).await?;
    let mut releases = app.tally.select(&listing.filter, |it| it.releases()).await?;
    releases.sort_by_key(|it| std::cmp::Reverse(it.last_seen));
    releases.truncate(MOST_RELEASES);
    let cases = cases::among(db, &listing, MOST_CASES).await?;
    render(CustomerPage {
        name: uploads.first().and_then(|it| it.labels().customer).unwrap_or(asked),
        cases: CaseList { cases, names_customers: false },
        releases,
        uploads: UploadList::load(db, uploads).await?,
        pager: Pager::new(paging.range_of(UPLOADS), sent, &visit.here),
        suggestions: Suggestions::load(db, &visit).await?,
        visit,
        crashes,
        buckets,
        sent,
        problems,
    })
}
