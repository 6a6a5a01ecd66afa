//! The crashes that pass a filter, added up by bucket and by component.

use std::cell::OnceCell;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use api::Filter;
use api::buckets::{Highlight, Sort, VersionRange};
use crash::{BucketId, BucketStatus as Status};
use jiff::Timestamp;
use rustc_hash::FxHashSet;

use super::filter::Test;
use super::history::History;
use super::labels::UNKNOWN;
use super::{DAY, Dimension, Entries, Entry, filter};
use crate::buckets::Bucket;

const RECENT_DAYS: usize = 14;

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
    /// These take another pass over the crashes, so they wait until they are needed.
    history: OnceCell<History<'a>>,
    customers: OnceCell<Customers>,
}

struct Customers {
    /// Each bucket's place with each of its customers.
    pairs: FxHashSet<(u32, u32)>,
    counts: Vec<u32>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    count: u32,
    pub first: u32,
    pub last: u32,
    place: usize,
    /// That of its first selected crash.
    product: u32,
    /// This takes no notice of the period.
    recent: [u32; RECENT_DAYS],
}

/// A bucket whose count and dates are those of its selected crashes.
#[derive(Clone)]
pub struct Counted {
    pub bucket: Bucket,
    pub customers: u32,
    /// Of the filter, these heed only the product.
    pub versions: Vec<VersionRange>,
    pub highlights: Vec<Highlight>,
    /// Crashes in each 24 hours, the latest first.
    pub recent: [u32; RECENT_DAYS],
}

pub struct Component {
    pub name: String,
    pub count: i64,
    pub customers: usize,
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
                totals.add(crash);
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
        let (history, customers) = Default::default();
        Self { entries, test, crashes, period, now, buckets, outside_period, history, customers }
    }

    fn history(&self) -> &History<'a> {
        self.history.get_or_init(|| History::new(self.entries, self.now))
    }

    fn customers(&self) -> &Customers {
        self.customers.get_or_init(|| {
            let (mut pairs, mut counts) =
                (FxHashSet::default(), vec![0; self.entries.buckets.len()]);
            for crash in &self.crashes {
                self.for_each_value(crash, Dimension::Customer, |customer| {
                    if customer as u32 != UNKNOWN && pairs.insert((crash.bucket, customer as u32)) {
                        counts[crash.bucket as usize] += 1;
                    }
                });
            }
            Customers { pairs, counts }
        })
    }

    fn counted(&self, bucket: &Bucket, totals: &Totals) -> Counted {
        let time = |seconds: u32| Timestamp::from_second(seconds.into()).ok();
        let (first_seen, last_seen) = (time(totals.first), time(totals.last));
        let highlights = Highlight::ALL.into_iter().filter(|&it| self.deserves(it, bucket, totals));
        Counted {
            bucket: Bucket { count: totals.count.into(), first_seen, last_seen, ..bucket.clone() },
            customers: self.customers().counts[totals.place],
            versions: self.history().versions(totals.place, self.test.wanted(Dimension::Product)),
            highlights: highlights.collect(),
            recent: totals.recent,
        }
    }

    fn deserves(&self, highlight: Highlight, bucket: &Bucket, totals: &Totals) -> bool {
        let (is_open, place) = (bucket.status == Status::Open, totals.place);
        let product = self.test.wanted(Dimension::Product);
        match (highlight, self.test.wanted(Dimension::Version)) {
            (Highlight::New, None) => is_open && self.history().is_new(place),
            (Highlight::New, Some(version)) => {
                is_open
                    && self.history().is_new_in(place, product.unwrap_or(totals.product), version)
            }
            (Highlight::Regressed, _) => is_open && bucket.regressed_at.is_some(),
            (Highlight::Spiking, _) => {
                bucket.status != Status::Ignored
                    && self.history().is_spiking(place, product, &totals.recent)
            }
        }
    }

    pub fn count(&self) -> usize {
        self.crashes.len()
    }

    pub fn count_of(&self, kind: crash::Kind) -> usize {
        self.crashes.iter().filter(|crash| crash.kind == Some(kind)).count()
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
        all.retain(|(bucket, totals)| only.is_none_or(|only| self.deserves(only, bucket, totals)));
        match sort {
            Sort::Count => {}
            Sort::Customers => all.sort_by_key(|it| Reverse(self.customers().counts[it.1.place])),
            Sort::LastSeen => all.sort_by_key(|(_, totals)| Reverse(totals.last)),
            Sort::FirstSeen => all.sort_by_key(|(_, totals)| Reverse(totals.first)),
            Sort::Signature => all.sort_by_cached_key(|it| it.0.signature.to_lowercase()),
            Sort::Component => all.sort_by_cached_key(|it| it.0.component.to_lowercase()),
        }
        let chosen = all.iter().skip(part.start).take(part.len());
        (chosen.map(|(bucket, totals)| self.counted(bucket, totals)).collect(), all.len())
    }

    /// By customers if `sort` says so, else by crashes, each with its `largest` buckets.
    pub fn components(&self, sort: Sort, most: usize, largest: usize) -> (Vec<Component>, usize) {
        let mut members = BTreeMap::<&str, Vec<_>>::new();
        for entry in &self.buckets {
            members.entry(&entry.0.component).or_default().push(entry);
        }
        let count = |buckets: &[&(_, Totals)]| buckets.iter().map(|it| i64::from(it.1.count)).sum();
        let mut members: Vec<_> = members.into_iter().collect();
        let mut component_of = vec![0; self.entries.buckets.len()];
        for (number, (_, buckets)) in members.iter().enumerate() {
            buckets.iter().for_each(|it| component_of[it.1.place] = number);
        }
        let pairs = self.customers().pairs.iter();
        let pairs = FxHashSet::from_iter(pairs.map(|it| (component_of[it.0 as usize], it.1)));
        let mut members =
            Vec::from_iter(members.drain(..).map(|(name, buckets)| (name, buckets, 0)));
        pairs.into_iter().for_each(|(component, _)| members[component].2 += 1);
        members.sort_by_cached_key(|(_, buckets, customers)| {
            Reverse::<(usize, i64)>((
                if sort == Sort::Customers { *customers } else { 0 },
                count(buckets),
            ))
        });
        let components = members.iter().take(most).map(|(name, buckets, customers)| Component {
            customers: *customers,
            name: (*name).to_owned(),
            count: count(buckets),
            buckets: buckets.len(),
            largest: buckets.iter().take(largest).map(|it| self.counted(it.0, &it.1)).collect(),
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
    fn add(&mut self, &Entry { at, bucket, labels, .. }: &Entry) {
        if self.count == 0 {
            (self.place, self.product) = (bucket as usize, labels[Dimension::Product as usize]);
        }
        self.first = if self.count == 0 { at } else { self.first.min(at) };
        self.last = self.last.max(at);
        self.count += 1;
    }

    fn note_age(&mut self, seconds: i64) {
        if let Some(count) = self.recent.get_mut((seconds.max(0) / DAY) as usize) {
            *count += 1;
        }
    }
}
