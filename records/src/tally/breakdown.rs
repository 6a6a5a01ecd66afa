//! How the selected crashes divide by version, system or customer, against all crashes.

use std::cmp::Reverse;

use api::counts::{Breakdown, Share};

use super::labels::for_each_value;
use super::{Dimension, Selection};

impl Selection<'_> {
    pub fn breakdown(&self, dimension: Dimension, most: usize) -> Breakdown {
        let labels = self.entries.values(dimension);
        let mut counts = vec![0; labels.counts.len()];
        for crash in &self.crashes {
            if crash.is_sent_differently {
                let sets = self.entries.label_sets(crash).iter();
                let passing = sets.filter(|set| self.test.passes(crash, set));
                for_each_value(passing, dimension, |value| counts[value] += 1);
            } else {
                counts[crash.labels[dimension as usize] as usize] += 1;
            }
        }
        let mut values: Vec<_> = (labels.texts.iter().zip(counts).zip(&labels.counts))
            .map(|((value, count), overall)| (&**value, count, *overall))
            .filter(|(_, count, _)| *count > 0)
            .collect();
        values.sort_unstable_by_key(|&(value, count, _)| (Reverse(count), value));
        let distinct = values.iter().filter(|(value, ..)| !value.is_empty()).count();
        let shares = values.into_iter().take(most).map(|(value, count, overall)| {
            let overall_share = overall as f64 / self.entries.crashes.len() as f64;
            Share {
                value: value.to_owned(),
                count,
                share: count as f64 / self.count() as f64,
                overall_share,
                over_represented: !value.is_empty()
                    && stands_out(count, self.count(), overall_share),
            }
        });
        Breakdown { distinct, values: shares.collect() }
    }
}

/// Whether `count` of `total` is well above the usual share, and too far above to be chance.
fn stands_out(count: usize, total: usize, usual: f64) -> bool {
    let (count, total) = (count as f64, total as f64);
    let deviation = (total * usual * (1.0 - usual)).sqrt();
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
