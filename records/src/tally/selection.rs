//! The crashes that pass a filter, added up by bucket and by component.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use api::Filter;
use api::buckets::{Highlight, Sort};
use crash::{BucketId, BucketStatus as Status};
use jiff::Timestamp;

use super::filter::Test;
use super::{DAY, Dimension, Entries, Entry, filter};
use crate::buckets::Bucket;

const RECENT_DAYS: usize = 14;
/// How long a bucket is new.
const NEW_SECONDS: i64 = 7 * DAY;
/// A spike is this many crashes in 24 hours, and this many times the daily rate of the week before.
const SPIKE_CRASHES: u32 = 10;
const SPIKE_FACTOR: u32 = 3;

pub struct Selection<'a> {
    pub(super) entries: &'a Entries,
    pub(super) test: Test,
    pub(super) crashes: Vec<&'a Entry>,
    pub(super) period: Range<i64>,
    pub(super) now: i64,
    /// Largest first.
    pub(super) buckets: Vec<(&'a Bucket, Totals)>,
    /// The crashes that only the period keeps out.
    pub outside_period: usize,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    count: u32,
    pub first: u32,
    pub last: u32,
    /// These two take no notice of the period.
    is_old: bool,
    recent: [u32; RECENT_DAYS],
}

/// A bucket whose count and dates are those of its selected crashes.
#[derive(Clone)]
pub struct Counted {
    pub bucket: Bucket,
    pub highlights: Vec<Highlight>,
    /// Crashes in each 24 hours, the latest first.
    pub recent: [u32; RECENT_DAYS],
}

pub struct Component {
    pub name: String,
    pub count: i64,
    pub buckets: usize,
    pub largest: Vec<Counted>,
}

impl<'a> Selection<'a> {
    pub(super) fn new(
        entries: &'a Entries,
        filter: &Filter,
        by_message: &[BucketId],
        now: i64,
    ) -> Self {
        let (period, test) = (filter::period(filter, now), Test::new(entries, filter, by_message));
        let passes = |crash| entries.label_sets(crash).iter().any(|set| test.passes(crash, set));
        let mut totals = vec![Totals::default(); entries.buckets.len()];
        let (mut crashes, mut outside_period) = (Vec::new(), 0);
        for crash in entries.crashes.iter().filter(|&crash| passes(crash)) {
            let totals = &mut totals[crash.bucket as usize];
            totals.note_age(now - i64::from(crash.at));
            if period.contains(&crash.at.into()) {
                totals.add(crash.at);
                crashes.push(crash);
            } else {
                outside_period += 1;
            }
        }
        let mut buckets: Vec<_> = (entries.buckets.iter().zip(totals))
            .filter(|(_, totals)| totals.count > 0)
            .filter_map(|(slot, totals)| Some((slot.bucket.as_ref()?, totals)))
            .collect();
        buckets.sort_by_cached_key(|&(bucket, totals)| (Reverse(totals.count), &bucket.id));
        Self { entries, test, crashes, period, now, buckets, outside_period }
    }

    pub fn count(&self) -> usize {
        self.crashes.len()
    }

    /// Whether there is no crash at all, whatever the filter.
    pub fn server_is_empty(&self) -> bool {
        self.entries.crashes.is_empty()
    }

    /// The values worth offering in a filter, commonest first.
    pub fn choices(&self, dimension: Dimension) -> Vec<&str> {
        self.entries.values(dimension).in_use()
    }

    /// Some of the buckets, and how many there are in all.
    pub fn buckets(
        &self,
        only: Option<Highlight>,
        sort: Sort,
        part: Range<usize>,
    ) -> (Vec<Counted>, usize) {
        let mut all: Vec<_> = self.buckets.iter().collect();
        all.retain(|(bucket, totals)| only.is_none_or(|only| deserves(only, bucket, totals)));
        match sort {
            Sort::Count => {}
            Sort::LastSeen => all.sort_by_key(|(_, totals)| Reverse(totals.last)),
            Sort::FirstSeen => all.sort_by_key(|(_, totals)| Reverse(totals.first)),
            Sort::Signature => all.sort_by_cached_key(|it| it.0.signature.to_lowercase()),
            Sort::Component => all.sort_by_cached_key(|it| it.0.component.to_lowercase()),
        }
        let chosen = all.iter().skip(part.start).take(part.len());
        (chosen.map(|(bucket, totals)| Counted::new(bucket, totals)).collect(), all.len())
    }

    /// Largest first, each with at most `largest` of its buckets.
    pub fn components(&self, most: usize, largest: usize) -> (Vec<Component>, usize) {
        let mut members = BTreeMap::<&str, Vec<_>>::new();
        for entry in &self.buckets {
            members.entry(&entry.0.component).or_default().push(entry);
        }
        let count = |buckets: &[&(_, Totals)]| buckets.iter().map(|it| i64::from(it.1.count)).sum();
        let mut members: Vec<_> = members.into_iter().collect();
        members.sort_by_cached_key(|(_, buckets)| Reverse::<i64>(count(buckets)));
        let components = members.iter().take(most).map(|(name, buckets)| Component {
            name: (*name).to_owned(),
            count: count(buckets),
            buckets: buckets.len(),
            largest: buckets.iter().take(largest).map(|it| Counted::new(it.0, &it.1)).collect(),
        });
        (components.collect(), members.len())
    }

    /// The `crashes.number` of some of the crashes, the latest first.
    pub fn latest(&self, part: Range<usize>) -> Vec<i64> {
        let mut order: Vec<_> = self.crashes.iter().map(|it| Reverse((it.at, it.number))).collect();
        if part.end < order.len() {
            order.select_nth_unstable(part.end);
            order.truncate(part.end);
        }
        order.sort_unstable();
        order.into_iter().skip(part.start).map(|Reverse((_, number))| number).collect()
    }
}

impl Totals {
    fn add(&mut self, at: u32) {
        self.first = if self.count == 0 { at } else { self.first.min(at) };
        self.last = self.last.max(at);
        self.count += 1;
    }

    fn note_age(&mut self, seconds: i64) {
        self.is_old |= seconds > NEW_SECONDS;
        if let Some(count) = self.recent.get_mut((seconds.max(0) / DAY) as usize) {
            *count += 1;
        }
    }
}

impl Counted {
    fn new(bucket: &Bucket, totals: &Totals) -> Self {
        let time = |seconds: u32| Timestamp::from_second(seconds.into()).ok();
        let (first_seen, last_seen) = (time(totals.first), time(totals.last));
        Self {
            bucket: Bucket { count: totals.count.into(), first_seen, last_seen, ..bucket.clone() },
            highlights: Highlight::ALL
                .into_iter()
                .filter(|&it| deserves(it, bucket, totals))
                .collect(),
            recent: totals.recent,
        }
    }
}

fn deserves(highlight: Highlight, bucket: &Bucket, totals: &Totals) -> bool {
    let (today, week_before) = (totals.recent[0], totals.recent[1..8].iter().sum::<u32>());
    match highlight {
        Highlight::New => bucket.status == Status::Open && !totals.is_old,
        Highlight::Regressed => bucket.status == Status::Open && bucket.regressed_at.is_some(),
        Highlight::Spiking => {
            bucket.status != Status::Ignored
                && today >= SPIKE_CRASHES.max((SPIKE_FACTOR * week_before).div_ceil(7))
        }
    }
}
