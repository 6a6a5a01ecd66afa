//! What the buckets have been doing outside a filter, which is what makes one new or spiking.

use std::cell::OnceCell;

use api::buckets::VersionRange;
use crash::Version;

use super::labels::UNKNOWN;
use super::{DAY, Dimension, Entries};

/// How long a bucket is new.
const NEW_SECONDS: i64 = 7 * DAY;
/// A spike is this many crashes in 24 hours, and this many times the daily rate of the week before.
const SPIKE_CRASHES: u32 = 10;
const SPIKE_FACTOR: u32 = 3;

pub struct History<'a> {
    entries: &'a Entries,
    now: i64,
    /// For each version's number, its place in the order of versions. Equal ones share theirs.
    ranks: Vec<Option<u32>>,
    /// For each bucket, one for each product that it has.
    buckets: Vec<Vec<InProduct>>,
    /// For each product, the time of its first crash.
    beginnings: Vec<u32>,
    /// For each product, the time of its first crash in the version that a filter asks for.
    debuts: OnceCell<Vec<u32>>,
}

struct InProduct {
    product: u32,
    first_seen: u32,
    /// The same, among those of no known version.
    first_unversioned: u32,
    /// The earliest and the latest, each as its rank and its number.
    versions: Option<[(u32, u32); 2]>,
    today: u32,
    week_before: u32,
}

impl<'a> History<'a> {
    pub(super) fn new(entries: &'a Entries, now: i64) -> Self {
        let ranks = ranks(entries);
        let mut buckets = Vec::from_iter(entries.buckets.iter().map(|_| Vec::<InProduct>::new()));
        let mut beginnings = vec![u32::MAX; entries.values(Dimension::Product).texts.len()];
        for crash in &entries.crashes {
            let [product, version] =
                [Dimension::Product, Dimension::Version].map(|it| crash.labels[it as usize]);
            let all = &mut buckets[crash.bucket as usize];
            let place = all.iter().position(|it| it.product == product).unwrap_or_else(|| {
                all.push(InProduct::new(product));
                all.len() - 1
            });
            all[place].add(crash.at, now, ranks[version as usize].map(|rank| (rank, version)));
            beginnings[product as usize] = beginnings[product as usize].min(crash.at);
        }
        Self { entries, now, ranks, buckets, beginnings, debuts: OnceCell::new() }
    }

    fn of(&self, bucket: usize, product: Option<u32>) -> impl Iterator<Item = &InProduct> + Clone {
        self.buckets[bucket]
            .iter()
            .filter(move |it| product.is_none_or(|it_is| it.product == it_is))
    }

    /// Whether its very first crash, in any product, is recent.
    pub fn is_new(&self, bucket: usize) -> bool {
        self.of(bucket, None).all(|it| self.now - i64::from(it.first_seen) <= NEW_SECONDS)
    }

    /// Whether the product had no crash of it before that version.
    pub fn is_new_in(&self, bucket: usize, product: u32, version: u32) -> bool {
        let debut = self.debuts.get_or_init(|| self.debuts_of(version))[product as usize];
        let rank = self.ranks[version as usize];
        let has_nothing_earlier = |it: &InProduct| match rank {
            Some(rank) => it.versions.is_none_or(|[first, _]| first.0 >= rank),
            None => it.first_seen >= debut,
        };
        self.of(bucket, Some(product)).all(has_nothing_earlier)
            && self.of(bucket, None).all(|it| {
                ![product, UNKNOWN].contains(&it.product) || it.first_unversioned >= debut
            })
    }

    fn debuts_of(&self, version: u32) -> Vec<u32> {
        let mut debuts = vec![u32::MAX; self.beginnings.len()];
        let crashes = self.entries.crashes.iter();
        for crash in crashes.filter(|it| it.labels[Dimension::Version as usize] == version) {
            let debut = &mut debuts[crash.labels[Dimension::Product as usize] as usize];
            *debut = crash.at.min(*debut);
        }
        debuts
    }

    /// `selected` has the filter's crashes in each 24 hours, the latest first. They must have risen,
    /// and so must all of the product's: a release that takes over from another is no spike.
    pub fn is_spiking(&self, bucket: usize, product: Option<u32>, selected: &[u32]) -> bool {
        let all = self.of(bucket, product);
        let beginning = all.clone().map(|it| self.beginnings[it.product as usize]).min();
        let days = ((self.now - i64::from(beginning.unwrap_or(0))) / DAY).clamp(1, 7) as u32;
        let has_risen = |today: u32, before: u32| {
            today >= SPIKE_CRASHES.max(before.saturating_mul(SPIKE_FACTOR).div_ceil(days))
        };
        has_risen(selected[0], selected[1..8].iter().sum())
            && has_risen(all.clone().map(|it| it.today).sum(), all.map(|it| it.week_before).sum())
    }

    /// For each product, by name.
    pub fn versions(&self, bucket: usize, product: Option<u32>) -> Vec<VersionRange> {
        let text = |it, number: u32| self.entries.values(it).texts[number as usize].to_string();
        let range = |it: &InProduct| {
            let [first, last] = it.versions?.map(|(_, number)| text(Dimension::Version, number));
            let product = (it.product != UNKNOWN).then(|| text(Dimension::Product, it.product));
            Some(VersionRange { product, first, last })
        };
        let mut ranges = Vec::from_iter(self.of(bucket, product).filter_map(range));
        ranges.sort_by(|a, b| a.product.cmp(&b.product));
        ranges
    }
}

impl InProduct {
    fn new(product: u32) -> Self {
        let (first_seen, first_unversioned) = (u32::MAX, u32::MAX);
        Self { product, first_seen, first_unversioned, versions: None, today: 0, week_before: 0 }
    }

    fn add(&mut self, at: u32, now: i64, version: Option<(u32, u32)>) {
        self.first_seen = self.first_seen.min(at);
        match version {
            Some(new) => {
                let [first, last] = self.versions.unwrap_or([new; 2]);
                self.versions = Some([first.min(new), last.max(new)]);
            }
            None => self.first_unversioned = self.first_unversioned.min(at),
        }
        match (now - i64::from(at)).max(0) / DAY {
            0 => self.today += 1,
            1..8 => self.week_before += 1,
            _ => {}
        }
    }
}

fn ranks(entries: &Entries) -> Vec<Option<u32>> {
    let texts = &entries.values(Dimension::Version).texts;
    let versions = Vec::from_iter(texts.iter().map(|text| Version::of_label(text)));
    let mut order = Vec::from_iter(versions.iter().flatten());
    order.sort();
    let rank = |version: &Version| order.partition_point(|it| *it < version) as u32;
    versions.iter().map(|it| it.as_ref().map(rank)).collect()
}
