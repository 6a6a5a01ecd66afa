//! Crashes over time.

use api::counts::Timeline;

use super::{DAY, HOUR, Selection};

const WEEK: i64 = 7 * DAY;
/// The first Monday of 1970.
const MONDAY: i64 = 4 * DAY;
const MOST_STEPS: i64 = 110;
/// Without a period, a young server still shows this much.
const SHORTEST: i64 = 13 * DAY;

impl Selection<'_> {
    /// Covers the period, or else the time from the first crash until now.
    pub fn timeline(&self) -> Timeline {
        let seen = || self.buckets.iter().flat_map(|it| [it.1.first, it.1.last]).map(i64::from);
        let last = match self.period.end {
            i64::MAX => seen().fold(self.now, i64::max),
            end => end - 1,
        };
        let first = match self.period.start {
            i64::MIN => seen().fold(last - SHORTEST, i64::min),
            start => start.min(last),
        };
        let step = match last - first {
            span if span <= 2 * DAY => HOUR,
            span if span <= MOST_STEPS * DAY => DAY,
            span => WEEK * (span / WEEK / MOST_STEPS + 1),
        };
        let start = first - (first - MONDAY).rem_euclid(step.min(WEEK));
        let mut counts = vec![0; ((last - start) / step + 1) as usize];
        for crash in &self.crashes {
            if let Some(count) = counts.get_mut(((i64::from(crash.at) - start) / step) as usize) {
                *count += 1;
            }
        }
        Timeline { start, step, counts }
    }
}
