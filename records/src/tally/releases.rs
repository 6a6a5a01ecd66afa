//! The selected crashes, added up by release.

use std::cmp::Reverse;

use crash::{Release, compare_versions};
use jiff::Timestamp;
use rustc_hash::{FxHashMap, FxHashSet};

use super::labels::{LabelSet, UNKNOWN};
use super::{DAY, Dimension, Entry, Selection};
use crate::buckets::Bucket;

/// The earliest and the latest crash of every so many may come from a clock that is wrong.
const CRASHES_PER_OUTLIER: usize = 50;

#[derive(Clone, Debug, Default)]
pub struct ReleaseTotals {
    pub release: Release,
    pub crashes: u64,
    pub buckets: u64,
    pub customers: u64,
    /// How many crashes name no customer.
    pub nameless: u64,
    pub first_seen: Option<Timestamp>,
    pub last_seen: Option<Timestamp>,
    /// How long it has been crashing: at least 1, unless it never has.
    pub days: f64,
}

/// A bucket's crashes in one release.
pub struct InRelease {
    pub bucket: Bucket,
    pub crashes: u64,
    /// How many each customer has, largest first.
    pub shares: Vec<u64>,
}

type Labelled<'a> = (&'a Entry, &'a LabelSet);

impl<'a> Selection<'a> {
    /// Each crash counts once, with the labels by which it passed.
    fn labelled(&self) -> impl Iterator<Item = Labelled<'a>> {
        self.crashes.iter().filter_map(|&crash| {
            let mut sets = [&crash.labels].into_iter().chain(self.entries.label_sets(crash));
            Some((crash, sets.find(|set| self.test.passes(crash, set))?))
        })
    }

    fn release_of(&self, labels: &LabelSet) -> Release {
        let text = |it| &*self.entries.values(it).texts[labels[it as usize] as usize];
        Release::new(Some(text(Dimension::Product)), Some(text(Dimension::Version)))
    }

    /// The crashes of each release. Spellings of one version are one, under the commonest.
    fn by_release(&self) -> Vec<(Release, Vec<Labelled<'a>>)> {
        let mut groups = FxHashMap::<_, Vec<_>>::default();
        for (crash, labels) in self.labelled() {
            let key = [Dimension::Product, Dimension::Version].map(|it| labels[it as usize]);
            groups.entry(key).or_default().push((crash, labels));
        }
        let mut all = Vec::from_iter(groups.into_values().map(|it| (self.release_of(it[0].1), it)));
        all.sort_by_cached_key(|(it, crashes)| {
            let version = it.version.as_deref().and_then(crash::Version::of_label);
            (it.product.clone(), Reverse(version), Reverse(crashes.len()), it.version.clone())
        });
        all.dedup_by(|(later, more), (kept, crashes)| {
            let is_one = is_same_release(later, kept);
            crashes.extend(more.iter().filter(|_| is_one));
            is_one
        });
        all
    }

    /// By product, the latest version first.
    pub fn releases(&self) -> Vec<ReleaseTotals> {
        self.by_release().into_iter().map(|(release, crashes)| totals(release, &crashes)).collect()
    }

    /// The buckets that have crashes in the release.
    pub fn buckets_in(&self, release: &Release) -> Vec<InRelease> {
        let mut wanted = FxHashMap::default();
        let mut counts = FxHashMap::<u32, FxHashMap<u32, u64>>::default();
        for (crash, labels) in self.labelled() {
            let key = [Dimension::Product, Dimension::Version].map(|it| labels[it as usize]);
            let is_wanted = || is_same_release(&self.release_of(labels), release);
            if *wanted.entry(key).or_insert_with(is_wanted) {
                let customer = labels[Dimension::Customer as usize];
                *counts.entry(crash.bucket).or_default().entry(customer).or_default() += 1;
            }
        }
        let of_bucket = |(place, customers): (u32, FxHashMap<u32, u64>)| {
            let named = customers.iter().filter(|(customer, _)| **customer != UNKNOWN);
            let mut shares = Vec::from_iter(named.map(|(_, count)| *count));
            shares.sort_unstable_by_key(|count| Reverse(*count));
            let bucket = self.entries.buckets[place as usize].bucket.clone()?;
            Some(InRelease { bucket, crashes: customers.values().sum(), shares })
        };
        counts.into_iter().filter_map(of_bucket).collect()
    }
}

fn is_same_release(a: &Release, b: &Release) -> bool {
    let versions = a.version.as_ref().zip(b.version.as_ref());
    let are_equal = |(a, b): (&String, &String)| {
        crash::Version::of_label(a).is_some() && compare_versions(a, b).is_eq()
    };
    a.product == b.product && (a.version == b.version || versions.is_some_and(are_equal))
}

fn totals(release: Release, crashes: &[Labelled]) -> ReleaseTotals {
    let mut times = Vec::from_iter(crashes.iter().map(|it| i64::from(it.0.at)));
    times.sort_unstable();
    let outliers = times.len() / CRASHES_PER_OUTLIER;
    let span = times[times.len() - 1 - outliers] - times[outliers];
    let customers = crashes.iter().map(|it| it.1[Dimension::Customer as usize]);
    let named = customers.clone().filter(|customer| *customer != UNKNOWN);
    let time = |seconds: Option<&i64>| Timestamp::from_second(*seconds?).ok();
    ReleaseTotals {
        release,
        crashes: crashes.len() as u64,
        buckets: FxHashSet::from_iter(crashes.iter().map(|it| it.0.bucket)).len() as u64,
        customers: FxHashSet::from_iter(named).len() as u64,
        nameless: customers.filter(|customer| *customer == UNKNOWN).count() as u64,
        first_seen: time(times.first()),
        last_seen: time(times.last()),
        days: span as f64 / DAY as f64 + 1.0,
    }
}
