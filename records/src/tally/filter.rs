//! What a filter asks of buckets and crashes.

use std::ops::Range;

use api::Filter;
use crash::BucketId;
use jiff::civil::{Date, date};

use super::labels::LabelSet;
use super::search::Hits;
use super::{DAY, Dimension, Entries, Entry};
use crate::Labels;
use crate::buckets::Bucket;
use crate::crashes::CrashRow;

/// All of a filter but its period, in the tally's numbers.
pub struct Test {
    buckets: Vec<bool>,
    /// `None` for a value that no crash has.
    labels: Vec<(Dimension, Option<u32>)>,
    hits: Option<Hits>,
    kinds: Option<api::Kinds>,
    /// Whether it asks for some buckets, and not only for labels.
    pub(super) picks_buckets: bool,
}

impl Test {
    pub(super) fn new(entries: &Entries, filter: &Filter, by_message: &[BucketId]) -> Self {
        let buckets = entries.buckets.iter().map(|slot| slot.bucket.as_ref());
        Self {
            buckets: buckets.map(|it| it.is_some_and(|it| admits(filter, it))).collect(),
            labels: (Dimension::ALL.into_iter())
                .filter_map(|it| Some((it, entries.values(it).find(label(filter, it)?))))
                .collect(),
            hits: filter.q.as_ref().map(|text| Hits::new(entries, text, by_message)),
            kinds: filter.kind.clone(),
            picks_buckets: filter.status.is_some()
                || [&filter.bucket, &filter.component, &filter.q].iter().any(|it| it.is_some()),
        }
    }

    /// The number of the value that it asks for.
    pub(super) fn wanted(&self, dimension: Dimension) -> Option<u32> {
        self.labels.iter().find(|it| it.0 == dimension)?.1
    }

    /// Whether the crash passes by its labels alone.
    pub(super) fn has_labels(&self, labels: &LabelSet) -> bool {
        self.labels.iter().all(|&(it, wanted)| Some(labels[it as usize]) == wanted)
    }

    /// Whether the crash passes as one of its uploads has labelled it. Two are never mixed.
    pub(super) fn passes(&self, crash: &Entry, labels: &LabelSet) -> bool {
        self.buckets[crash.bucket as usize]
            && self.has_labels(labels)
            && self.kinds.as_ref().is_none_or(|kinds| kinds.0.contains(&crash.kind))
            && self.hits.as_ref().is_none_or(|hits| hits.include(crash, labels))
    }
}

/// Shows a crash with the labels that the filter asks for, if those are another upload's.
pub fn as_asked_for(filter: &Filter, mut row: CrashRow) -> CrashRow {
    let fits = |labels: &Labels| {
        Dimension::ALL.into_iter().all(|it| {
            let ours = it.of(labels, &row.os);
            label(filter, it).is_none_or(|wanted| it.comparable(wanted) == it.comparable(ours))
        })
    };
    if let Some(labels) = row.sent_as.0.iter().find(|it| fits(it) && !fits(&row.labels())) {
        row.show_with(labels.clone());
    }
    row
}

fn label(filter: &Filter, dimension: Dimension) -> Option<&str> {
    match dimension {
        Dimension::Product => filter.product.as_deref(),
        Dimension::Version => filter.version.as_deref(),
        Dimension::Os => filter.os.as_deref(),
        Dimension::Customer => filter.customer.as_deref(),
        Dimension::Case => filter.case.as_deref(),
    }
}

fn admits(filter: &Filter, bucket: &Bucket) -> bool {
    filter.status.is_none_or(|status| status == bucket.status)
        && filter.component.as_ref().is_none_or(|name| *name == bucket.component)
        && filter.bucket.as_ref().is_none_or(|id| id == bucket.id.as_str())
}

/// In Unix seconds.
pub fn period(filter: &Filter, now: i64) -> Range<i64> {
    let midnight = |day: Date| day.duration_since(date(1970, 1, 1)).as_secs();
    let recent = filter.days.map(|days| now - i64::from(days) * DAY);
    let start = recent.max(filter.from.map(midnight)).unwrap_or(i64::MIN);
    start..filter.to.map_or(i64::MAX, |day| midnight(day) + DAY)
}
