//! One support case: what was sent for it, its crashes, and a summary for the ticket.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use api::{Filter, Paging};
use askama::Template;
use axum::extract::{Query, State};
use bucket::service::Standing;
use crash::UploadState;
use records::buckets::{self, Bucket, signatures};
use records::cases::{self, Case, Others};
use records::crashes::CrashRow;
use records::listing::Listing;

use super::parts::{CaseList, Pager, UploadList, headline};
use super::text::{Moment, Quantity, Wording};
use super::{Address, Page, Visit, render};
use crate::App;
use crate::error::ApiError;

const UPLOADS: usize = 50;
const MOST_REPORTS: usize = 10_000;
const MOST_IN_TIMELINE: usize = 200;
const MOST_PROBLEMS: usize = 25;
const MOST_NAMESAKES: usize = 200;

#[derive(Template)]
#[template(path = "case.html")]
struct CasePage {
    visit: Visit,
    case: Case,
    crashes: usize,
    /// Whether the case has more crashes than were read.
    is_cut: bool,
    problems: Vec<Problem>,
    /// The latest crashes, oldest first, each with its place in `problems`.
    timeline: Vec<(CrashRow, usize)>,
    summary: String,
    uploads: UploadList,
    pager: Pager,
}

/// For a number that only customers' cases have.
#[derive(Template)]
#[template(path = "case_choice.html")]
struct ChoicePage {
    visit: Visit,
    cases: CaseList,
}

/// The case's crashes in one bucket.
struct Problem {
    bucket: Bucket,
    headline: String,
    upgrade_to: Option<String>,
    /// The latest first.
    crashes: Vec<CrashRow>,
}

pub async fn show(
    State(app): State<App>,
    visit: Visit,
    Query(paging): Query<Paging>,
    Query(Filter { customer, case, .. }): Query<Filter>,
) -> Page {
    let number = case.clone().ok_or_else(|| ApiError::bad_request("say which `case`"))?;
    let (db, nameless) = (app.db(), customer.is_none());
    let filter = Filter { customer, case, ..Filter::default() };
    let listing = Listing { filter, nameless, state: None };
    let Some(case) = cases::among(db, &listing, 1).await?.pop() else {
        let cases =
            cases::among(db, &Listing { nameless: false, ..listing }, MOST_NAMESAKES).await?;
        return match cases.is_empty() {
            true => Err(ApiError::not_found(format!("nothing was sent for case {number}"))),
            false => render(ChoicePage { visit, cases: CaseList { cases, names_customers: true } }),
        };
    };
    let (rows, is_cut) = cases::crashes(db, &listing, MOST_REPORTS).await?;
    let problems = Problem::all(&app, &rows).await?;
    let place = |row: &CrashRow| problems.iter().position(|it| it.bucket.id == row.bucket_id);
    let latest = rows.iter().take(MOST_IN_TIMELINE).rev();
    let timeline = latest.filter_map(|row| Some((row.clone(), place(row)?))).collect();
    let uploads = listing.latest(db, paging.range_of(UPLOADS)).await?;
    let failed =
        Listing { state: Some(UploadState::Failed), ..listing }.latest(db, 0..UPLOADS).await?;
    let failed = Vec::from_iter(failed.into_iter().map(|record| record.upload.fields.name));
    let others = Others::than(db, case.customer.as_deref()).await?;
    render(CasePage {
        summary: summary(&case, &problems, is_cut, &failed, &others),
        uploads: UploadList::load(db, uploads).await?,
        pager: Pager::new(paging.range_of(UPLOADS), case.uploads as usize, &visit.here),
        crashes: rows.len(),
        visit,
        case,
        is_cut,
        problems,
        timeline,
    })
}

impl Problem {
    /// The commonest first.
    async fn all(app: &App, rows: &[CrashRow]) -> Result<Vec<Self>> {
        let mut groups = HashMap::<_, Vec<_>>::new();
        for row in rows {
            groups.entry(row.bucket_id.clone()).or_default().push(row.clone());
        }
        let buckets = buckets::load(app.db(), groups.keys()).await?.into_iter();
        let mut problems = Vec::from_iter(buckets.filter_map(|bucket| {
            let crashes = groups.remove(&bucket.id)?;
            let standing = Standing::of(&bucket, crashes.first()?, crashes.len());
            let upgrade_to = match standing {
                Standing::Fixed { fixed_in, needs_upgrade: true } => fixed_in.map(Into::into),
                _ => None,
            };
            Some(Self { headline: headline(&standing), upgrade_to, bucket, crashes })
        }));
        problems.sort_by_cached_key(|it| (Reverse(it.crashes.len()), it.bucket.id.clone()));
        Ok(problems)
    }

    /// A bucket's texts are shared by all customers, and can name any of them.
    fn as_text(&self, others: &Others) -> String {
        let Self { bucket, crashes, .. } = self;
        let discreet = |text: &String| match others.are_named_in(text) {
            true => "(left out, since it names another customer)".to_owned(),
            false => text.clone(),
        };
        let releases = crashes.iter().map(|it| format!("{} {}", it.product, it.version));
        let releases = BTreeSet::from_iter(releases.map(|it| it.trim().to_owned()));
        let releases = Vec::from_iter(releases.into_iter().filter(|it| !it.is_empty()));
        let mut times =
            [crashes.last(), crashes.first()].map(|it| it.map(|it| it.occurred_at)).to_vec();
        times.dedup();
        let times = Vec::from_iter(times.iter().flatten().map(Moment::in_full)).join(" to ");
        let signature = match signatures::is_stackless(&bucket.signature) {
            true => discreet(&bucket.signature),
            false => bucket.signature.clone(),
        };
        let facts = [
            ("Signature", Some(signature)),
            ("Reason", crashes.first().and_then(|it| it.reason.clone())),
            ("Seen", Some(format!("{}, {times}", crashes.len().of("crash")))),
            ("Product", Some(releases.join(", ")).filter(|it| !it.is_empty())),
            ("Fix", self.upgrade_to.as_ref().map(|it| format!("upgrade to {it} or later"))),
            ("Workaround", bucket.note.as_ref().map(discreet)),
            ("Ticket", bucket.ticket.as_ref().map(discreet)),
        ];
        let lines =
            facts.into_iter().filter_map(|(name, it)| Some(format!("   {name}: {}\n", it?)));
        format!("{}\n{}", self.headline, String::from_iter(lines))
    }
}

fn summary(
    case: &Case,
    problems: &[Problem],
    is_cut: bool,
    failed: &[String],
    others: &Others,
) -> String {
    let customer = case.customer.as_ref().map(|name| format!(", {name}")).unwrap_or_default();
    let crashes: usize = problems.iter().map(|it| it.crashes.len()).sum();
    let mut text = format!(
        "Case {}{customer}\n{} with {}{}, from {}\n",
        case.number,
        case.uploads.of("file"),
        if is_cut { "at least " } else { "" },
        crashes.of("crash"),
        problems.len().of("problem"),
    );
    for (number, problem) in (1..).zip(problems.iter().take(MOST_PROBLEMS)) {
        text += &format!("\n{number}. {}", problem.as_text(others));
    }
    if problems.len() > MOST_PROBLEMS {
        text += &format!("\nAnd {}.\n", (problems.len() - MOST_PROBLEMS).of("rarer problem"));
    }
    if !failed.is_empty() {
        let names =
            failed.iter().filter(|name| !others.are_named_in(name)).map(|it| format!("   {it}\n"));
        text += &format!("\nNo crash could be read from {}\n", case.failed.of("file"));
        text.extend(names);
    }
    text
}
