//! One bucket: its stack, who it hits, and its triage.

use anyhow::Result;
use api::Paging;
use api::buckets::{VariantView, VersionRange};
use askama::Template;
use axum::extract::{Path, Query, State};
use bucket::fixes::for_product;
use bucket::service::VARIANT_SAMPLE;
use crash::BucketId;
use crash::BucketStatus as Status;
use records::buckets::Bucket;
use records::buckets::history::{self, Action, Entry};
use records::crashes::CrashRow;

use super::crash::Analysis;
use super::parts::{Bars, Chips, Columns, FixForm, Pager, similar};
use super::text::{Moment, Quantity, Wording, percent};
use super::{Address, Page, Visit, render};
use crate::{App, lookup};
use records::tally::{Dimension, Filter, Highlight, Selection, Sort};

const CRASHES: usize = 15;
const VALUES: usize = 6;
const MOST_PRODUCTS: usize = 50;
const MOST_VARIANTS: usize = 12;
const MOST_EVENTS: usize = 100;

#[derive(Template)]
#[template(path = "bucket.html")]
struct BucketPage {
    visit: Visit,
    bucket: Bucket,
    counts: Counts,
    sample: Option<Analysis>,
    crashes: Vec<CrashRow>,
    similar: Vec<(Bucket, String)>,
    absorbed: Vec<Bucket>,
    variants: Vec<VariantView>,
    /// The bucket that it was split off, unless that has it again.
    origin: Option<BucketId>,
    fix_form: FixForm,
    events: Vec<Event>,
}

/// What the tally says of the bucket's crashes, within the filter.
struct Counts {
    crashes: usize,
    customers: usize,
    highlights: Vec<Highlight>,
    versions: Vec<VersionRange>,
    /// The products that have crashed and have no fix.
    unfixed: Vec<String>,
    chips: Chips,
    timeline: Columns,
    charts: Vec<(&'static str, Bars)>,
    /// A sentence for each value that is over-represented.
    findings: Vec<String>,
    pager: Pager,
}

struct Event {
    entry: Entry,
    /// Follows the actor's name, if there is one.
    phrase: String,
    other_bucket: Option<String>,
}

pub async fn show(
    State(app): State<App>,
    visit: Visit,
    Path(id): Path<BucketId>,
    Query(paging): Query<Paging>,
    Query(filter): Query<Filter>,
) -> Page {
    let bucket = lookup::bucket(&app, &id).await?;
    let filter = Filter { bucket: Some(id.to_string()), ..filter };
    let count = |it: &Selection| {
        (Counts::new(it, paging, &visit.here), it.latest(paging.range_of(CRASHES)))
    };
    let (mut counts, numbers) = app.tally.select(&filter, count).await?;
    let whole = Filter { bucket: filter.bucket.clone(), ..Filter::default() };
    let products = app.tally.select(&whole, |it| it.breakdown(Dimension::Product, MOST_PRODUCTS));
    let mut products = Vec::from_iter(products.await?.values.into_iter().map(|it| it.value));
    products.retain(|name| !name.is_empty());
    let has_no_fix =
        |name: &&String| for_product(&bucket.fixes.0, Some(name), &products).is_empty();
    counts.unfixed = products.iter().filter(has_no_fix).cloned().collect();
    let crashes = app.tally.rows(numbers, &filter).await?;
    let absorbed = records::buckets::absorbed_by(app.db(), &id).await?;
    let events = history::of_bucket(app.db(), &id).await?;
    let origin = history::split_from(&events).filter(|it| bucket.merged_into.as_ref() != Some(it));
    render(BucketPage {
        variants: app.buckets.variants(&id).await?,
        origin,
        sample: sample(&app, &crashes, &visit).await?,
        similar: similar(&app, &bucket).await?,
        fix_form: FixForm::new(&bucket.fixes.0, &products),
        absorbed,
        events: events.into_iter().take(MOST_EVENTS).map(Event::new).collect(),
        visit,
        bucket,
        counts,
        crashes,
    })
}

/// The latest crash that still has its details, with the bucket's own signature if possible.
async fn sample(app: &App, crashes: &[CrashRow], visit: &Visit) -> Result<Option<Analysis>> {
    let mut crashes: Vec<_> = crashes.iter().collect();
    crashes.sort_by_key(|row| row.signature_key != row.bucket_id);
    for row in crashes {
        if let Some(analysis) = Analysis::load(app, row, visit).await? {
            return Ok(Some(analysis));
        }
    }
    Ok(None)
}

impl Counts {
    fn new(selection: &Selection, paging: Paging, here: &Address) -> Self {
        let (mut charts, mut findings) = (Vec::new(), Vec::new());
        for (name, dimension) in [
            ("Version", Dimension::Version),
            ("System", Dimension::Os),
            ("Customer", Dimension::Customer),
        ] {
            let breakdown = selection.breakdown(dimension, VALUES);
            charts.push((name, Bars::of_shares(&breakdown, dimension, here)));
            for it in breakdown.values.iter().filter(|it| it.over_represented) {
                let value = match dimension {
                    Dimension::Os => it.value.as_system(),
                    _ => format!("{name} {}", it.value),
                };
                let (share, usual) = (percent(it.share), percent(it.overall_share));
                findings.push(format!(
                    "{value} has {share} of these crashes, against {usual} as a rule."
                ));
            }
        }
        let counted = selection.buckets(None, Sort::Count, 0..1).0.pop();
        let (highlights, versions) =
            counted.map(|it| (it.highlights, it.versions)).unwrap_or_default();
        Self {
            crashes: selection.count(),
            customers: selection.breakdown(Dimension::Customer, 0).distinct,
            highlights,
            versions,
            unfixed: Vec::new(),
            chips: Chips::new(selection, here),
            timeline: Columns::new(&selection.timeline(), here),
            charts,
            findings,
            pager: Pager::new(paging.range_of(CRASHES), selection.count(), here),
        }
    }
}

impl Event {
    fn new(entry: Entry) -> Self {
        let linking = match entry.action {
            Action::Merged if entry.actor.is_none() => {
                Some("Merged, as its crashes had been, into")
            }
            Action::Merged => Some("merged this into"),
            Action::Absorbed => Some("merged in"),
            Action::Unmerged => Some("unmerged this from"),
            Action::Released => Some("unmerged"),
            Action::Split => Some("split some crashes off into"),
            Action::SplitFrom => Some("split this off"),
            Action::Inherited => Some("Took over the triage of"),
            _ => None,
        };
        let other_bucket = linking.and(entry.detail.clone());
        Self { phrase: linking.map_or_else(|| phrase(&entry), Into::into), other_bucket, entry }
    }
}

fn phrase(entry: &Entry) -> String {
    match (entry.action, entry.detail.as_deref()) {
        (Action::Created, _) => "First crash received".to_owned(),
        (Action::Regrouped, _) => "Made by a change of rules".to_owned(),
        (Action::Regressed, Some(version)) => format!("Reopened by a crash in {version}"),
        (Action::Regressed, None) => "Reopened by a new crash".to_owned(),
        (Action::Retracted, _) => {
            "No longer regressed, since no crash contradicts the fix".to_owned()
        }
        (Action::Acknowledged, _) => "acknowledged the regression".to_owned(),
        (Action::Spiked, Some(count)) => format!("Spiked to {count} crashes in 24 hours"),
        (Action::Status, Some(status)) => format!("marked this {status}"),
        (Action::FixedIn, Some(version)) => format!("set the fixed version to {version}"),
        (Action::FixedIn, None) => "removed the fixed version".to_owned(),
        (Action::Note, Some(note)) => format!("wrote “{}”", note.cut_to(200)),
        (field, Some(value)) => format!("set the {} to {}", <&str>::from(field), value.cut_to(200)),
        (field, None) => format!("removed the {}", <&str>::from(field)),
    }
}
