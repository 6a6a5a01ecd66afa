//! How the selected crashes divide by version, system or customer, against their products' others.

use std::cmp::Reverse;

use api::counts::{Breakdown, Share};
use rustc_hash::FxHashMap;

use super::labels::{LabelSet, for_each_value};
use super::{Dimension, Entry, Selection};

impl Selection<'_> {
    pub fn breakdown(&self, dimension: Dimension, most: usize) -> Breakdown {
        let labels = self.entries.values(dimension);
        let mut counts = vec![0; labels.counts.len()];
        for crash in &self.crashes {
            self.for_each_value(crash, dimension, |value| counts[value] += 1);
        }
        let mut values = Vec::from_iter(counts.into_iter().enumerate().filter(|it| it.1 > 0));
        values.sort_unstable_by_key(|&(value, count)| (Reverse(count), &labels.texts[value]));
        let distinct = values.iter().filter(|it| !labels.texts[it.0].is_empty()).count();
        let usual = if most > 0 { self.usual_shares(dimension) } else { Vec::new() };
        // A bug is in some product, and a value that the filter asks for is there by choice.
        let can_stand_out =
            dimension != Dimension::Product && self.test.wanted(dimension).is_none();
        let shares = values.into_iter().take(most).map(|(value, count)| Share {
            value: labels.texts[value].to_string(),
            count,
            share: count as f64 / self.count() as f64,
            overall_share: usual[value],
            over_represented: can_stand_out
                && !labels.texts[value].is_empty()
                && stands_out(count, self.count(), usual[value]),
        });
        Breakdown { distinct, values: shares.collect() }
    }

    /// Calls `each` once for every value with which a selected crash passes.
    pub(super) fn for_each_value(&self, crash: &Entry, of: Dimension, mut each: impl FnMut(usize)) {
        if crash.is_sent_differently {
            let sets = self.entries.label_sets(crash).iter();
            for_each_value(sets.filter(|set| self.test.passes(crash, set)), of, each);
        } else {
            each(crash.labels[of as usize] as usize);
        }
    }

    /// For each value, its share if the selected crashes were like their products' crashes in the
    /// period. Some buckets are held against all that pass the rest of the filter.
    fn usual_shares(&self, dimension: Dimension) -> Vec<f64> {
        let group = |crash: &Entry| match dimension {
            Dimension::Product => 0,
            _ => crash.labels[Dimension::Product as usize] as usize,
        };
        let groups = self.entries.values(Dimension::Product).texts.len();
        let (mut selected, mut all) = (vec![0_u32; groups], vec![0_u32; groups]);
        self.crashes.iter().for_each(|crash| selected[group(crash)] += 1);
        let mut counts = FxHashMap::<_, u32>::default();
        let passes = |set: &&LabelSet| !self.test.picks_buckets || self.test.has_labels(set);
        for crash in self.entries.crashes.iter().filter(|it| self.period.contains(&it.at.into())) {
            let sets = self.entries.label_sets(crash).iter().filter(passes);
            if selected[group(crash)] > 0 && sets.clone().next().is_some() {
                all[group(crash)] += 1;
                for_each_value(sets, dimension, |it| {
                    *counts.entry((group(crash), it)).or_default() += 1
                });
            }
        }
        let mut shares = vec![0.0; self.entries.values(dimension).texts.len()];
        for ((group, value), count) in counts {
            let weight = f64::from(selected[group]) / self.count() as f64;
            shares[value] += weight * f64::from(count) / f64::from(all[group]);
        }
        shares
    }
}

/// Whether `count` of `total` is well above the usual share, and too far above to be chance.
fn stands_out(count: usize, total: usize, usual: f64) -> bool {
    let (count, total) = (count as f64, total as f64);
    let deviation = (total * usual * (1.0 - usual)).max(0.0).sqrt();
    let matters = count / total >= (1.5 * usual).min(usual + 0.25);
    count >= 4.0 && matters && count > total * usual + 2.5 * deviation
}

#[cfg(test)]
mod tests {
    use super::stands_out;

    #[test]
    fn only_a_large_and_certain_excess_stands_out() {
        assert!(stands_out(18, 20, 0.3));
        assert!(stands_out(100, 100, 0.7));
        assert!(!stands_out(2, 2, 0.01), "too few");
        assert!(!stands_out(6, 10, 0.35), "may be chance");
        assert!(!stands_out(33_000, 100_000, 0.3), "certain, but small");
        assert!(!stands_out(50, 50, 1.0), "every crash has it");
    }
}
