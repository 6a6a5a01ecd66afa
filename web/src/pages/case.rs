//! One support case: what was sent for it, its crashes, and a summary for the ticket.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use api::{Filter, Paging};
use askama::Template;
use axum::extract::{Query, State};
use bucket::service::Audience;
use crash::{Release, UploadState, Verdict, compare_versions};
use records::analyses;
use records::buckets::{self, Bucket, signatures};
use records::cases::{self, Case};
use records::crashes::CrashRow;
use records::listing::Listing;
use records::others::Others;

use super::parts::{CaseList, Pager, UploadList};
use super::text::{Moment, Quantity, Wording};
use super::{Address, Page, Visit, render};
use crate::App;
use crate::error::{ApiError, ApiResult};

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

/// The case's crashes of one bucket and product.
struct Problem {
    bucket: Bucket,
    /// That on the latest crash of the highest version. Only the commonest problems have one.
    verdict: Option<Verdict>,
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
    let audience = Audience::of_customer(db, case.customer.clone()).await?;
    let problems = Problem::all(&app, &rows, &audience).await?;
    let place = |row: &CrashRow| {
        problems
            .iter()
            .position(|it| it.bucket.id == row.bucket_id && it.crashes[0].product == row.product)
    };
    let latest = rows.iter().take(MOST_IN_TIMELINE).rev();
    let timeline = latest.filter_map(|row| Some((row.clone(), place(row)?))).collect();
    let uploads = listing.latest(db, paging.range_of(UPLOADS)).await?;
    let failed =
        Listing { state: Some(UploadState::Failed), ..listing }.latest(db, 0..UPLOADS).await?;
    let failed = Vec::from_iter(failed.into_iter().map(|record| record.upload.fields.name));
    render(CasePage {
        summary: summary(&case, &problems, is_cut, &failed, &audience.others),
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
    async fn all(app: &App, rows: &[CrashRow], audience: &Audience) -> ApiResult<Vec<Self>> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for row in rows {
            groups
                .entry((row.bucket_id.clone(), row.product.clone()))
                .or_default()
                .push(row.clone());
        }
        let ids = BTreeSet::from_iter(rows.iter().map(|row| &row.bucket_id));
        let buckets = buckets::load(app.db(), ids).await?.into_iter();
        let buckets: HashMap<_, _> = buckets.map(|it| (it.id.clone(), it)).collect();
        let mut problems = Vec::from_iter(groups.into_iter().filter_map(|((id, _), crashes)| {
            Some(Self { bucket: buckets.get(&id)?.clone(), verdict: None, crashes })
        }));
        problems.sort_by_key(|it| Reverse(it.crashes.len()));
        for Self { bucket, verdict, crashes } in problems.iter_mut().take(MOST_PROBLEMS) {
            let highest = crashes.iter().min_by(|a, b| compare_versions(&b.version, &a.version));
            let Some(row) = highest else { continue };
            let crash = analyses::whole(app.db(), row).await?;
            let judged = app.buckets.verdict((row, crash.as_ref()), bucket, audience, &app.tally);
            *verdict = Some(judged.await?);
        }
        Ok(problems)
    }

    fn as_text(&self, others: &Others) -> Option<String> {
        let (Self { bucket, crashes, .. }, verdict) = (self, self.verdict.as_ref()?);
        let releases = crashes.iter().map(CrashRow::release).filter(|it| !it.is_unknown());
        let releases = BTreeSet::from_iter(releases.map(|it: Release| it.to_string()));
        let releases = Vec::from_iter(releases);
        let mut times =
            [crashes.last(), crashes.first()].map(|it| it.map(|it| it.occurred_at)).to_vec();
        times.dedup();
        let times = Vec::from_iter(times.iter().flatten().map(Moment::in_full)).join(" to ");
        // That of a bucket without a stack quotes whoever sent its first crash.
        let signature = Some(&bucket.signature).filter(|it| !signatures::is_stackless(it));
        let facts = [
            ("Signature", signature.cloned()),
            ("Reason", crashes.first().and_then(|it| it.reason.clone())),
            ("Seen", Some(format!("{}, {times}", crashes.len().of("crash")))),
            ("Product", Some(releases.join(", ")).filter(|it| !it.is_empty())),
        ];
        let facts = facts.into_iter().filter_map(|(name, it)| Some((name, others.masked(&it?))));
        let workarounds = verdict.workarounds.iter().map(|it| ("Workaround", it.clone()));
        let lines = workarounds.chain(facts).map(|(name, it)| format!("   {name}: {it}\n"));
        let sentences = [&verdict.advice[..], &verdict.doubts].concat().join(" ");
        Some(format!("{}\n   {sentences}\n{}", verdict.headline, String::from_iter(lines)))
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
    for (number, problem) in (1..).zip(problems.iter().filter_map(|it| it.as_text(others))) {
        text += &format!("\n{number}. {problem}");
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
