//! Whether a bug has become more or less common from one release to another.
//!
//! Nobody reports the hours that went well, so a release's use is estimated from its crashes.

/// A rate that changes by less than this factor is steady, however certain the change.
const LEAST_FACTOR: f64 = 1.5;
/// A bucket is gone if no crash at all is less likely than this.
const GONE_CHANCE: f64 = 0.05;
/// In standard deviations: one chance in a hundred.
const LEAST_SURPRISE: f64 = 2.58;
/// A bucket with fewer crashes in both releases says nothing about their use.
const TELLING_CRASHES: u64 = 10;
const BURST_DAYS: f64 = 1.0 / 24.0;

/// How long and how widely a release has been out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reach {
    pub days: f64,
    /// 0 if most of its crashes name none.
    pub customers: u64,
}

/// A bucket's crashes in one release.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tallied {
    pub crashes: u64,
    /// Those of the two customers that have most.
    pub largest_shares: [u64; 2],
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Observed {
    pub base: Tallied,
    pub version: Tallied,
    /// Whether a release before the later one has had it, be that the base or another.
    pub is_old: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Change {
    New,
    Grew,
    Shrank,
    Gone,
    /// Or too rare to tell.
    Steady,
}

/// The use of two releases, in customer-days if both know their customers, else in days.
pub fn exposures(base: Reach, version: Reach) -> [f64; 2] {
    let knows_customers = base.customers > 0 && version.customers > 0;
    [base, version].map(|it| it.days * if knows_customers { it.customers as f64 } else { 1.0 })
}

/// One for each bucket.
pub fn changes(base: Reach, version: Reach, buckets: &[Observed]) -> Vec<Change> {
    let [before, now] = exposures(base, version);
    let by_reach = now / before;
    // More users show as one factor on most bugs. A drop must hold by that measure too, since a new
    // bug brings customers to light; a rise, only where customers are not known.
    let by_others = common_factor(buckets).unwrap_or(by_reach);
    let knows_customers = base.customers > 0 && version.customers > 0;
    let (least, most) =
        (by_reach.min(by_others), if knows_customers { by_reach } else { by_reach.max(by_others) });
    // Crashes that came all at once, as undated ones can, do not tell how long a release has run.
    let is_burst = [base, version].iter().any(|it| it.days < 1.0 + BURST_DAYS);
    let if_as_long = if is_burst { by_reach * base.days / version.days } else { by_reach };
    let (least, most) = (least.min(if_as_long), most.max(if_as_long));
    // Among many buckets, some would pass any fixed bar by chance.
    let bar = LEAST_SURPRISE.max((2.0 * (buckets.len() as f64).ln()).sqrt() + 0.3);
    let change = |it: &Observed| {
        let (old, new) = (it.base.without_loop(base), it.version.without_loop(version));
        match (it.base.crashes, it.version.crashes) {
            _ if before <= 0.0 || now <= 0.0 => Change::Steady,
            (0, 1..) if !it.is_old => Change::New,
            (old, 0) if (1.0 + least).powf(-(old as f64)) < GONE_CHANCE => Change::Gone,
            _ if new > LEAST_FACTOR * old * most && surprise(old, new, most) > bar => Change::Grew,
            _ if LEAST_FACTOR * new < old * least && surprise(old, new, least) > bar => {
                Change::Shrank
            }
            _ => Change::Steady,
        }
    };
    buckets.iter().map(change).collect()
}

impl Tallied {
    /// One customer's crash loop is not many crashes, where there are others to go by.
    fn without_loop(&self, reach: Reach) -> f64 {
        let [largest, second] = self.largest_shares;
        let excess =
            if reach.customers < 3 { 0 } else { largest.saturating_sub(3 * second.max(1)) };
        self.crashes.saturating_sub(excess) as f64
    }
}

/// The factor by which at least two buckets, and half of all, have changed alike.
fn common_factor(buckets: &[Observed]) -> Option<f64> {
    let counts = buckets.iter().map(|it| (it.base.crashes, it.version.crashes));
    let telling = counts.filter(|&(old, new)| old > 0 && new > 0 && old + new >= TELLING_CRASHES);
    let mut factors = Vec::from_iter(telling.map(|(old, new)| new as f64 / old as f64));
    factors.sort_by(f64::total_cmp);
    let median = (factors.get(factors.len() / 2)? * factors[(factors.len() - 1) / 2]).sqrt();
    let alike = factors.iter().filter(|it| (*it / median).max(median / *it) < LEAST_FACTOR).count();
    (alike >= 2 && 2 * alike >= factors.len()).then_some(median)
}

/// How many standard deviations two counts are from standing as 1 to `factor`, by the G-test.
fn surprise(old: f64, new: f64, factor: f64) -> f64 {
    let expected = (old + new) / (1.0 + factor);
    let term =
        |seen: f64, expected: f64| if seen > 0.0 { seen * (seen / expected).ln() } else { 0.0 };
    (2.0 * (term(old, expected) + term(new, expected * factor))).max(0.0).sqrt()
}

#[cfg(test)]
mod tests {
    use super::Change::{Gone, Grew, New, Shrank, Steady};
    use super::*;

    fn judge(reaches: [(f64, u64); 2], counts: &[(u64, u64)]) -> Vec<Change> {
        let [base, version] = reaches.map(|(days, customers)| Reach { days, customers });
        let tallied = |crashes| Tallied { crashes, largest_shares: [0, 0] };
        let observed = counts.iter().map(|&(old, new)| Observed {
            base: tallied(old),
            version: tallied(new),
            is_old: old > 0,
        });
        changes(base, version, &Vec::from_iter(observed))
    }

    #[test]
    fn rates_allow_for_days_and_customers() {
        let counts = [(60, 6), (30, 3), (30, 30), (600, 10), (0, 1), (60, 0), (4, 0), (2, 1)];
        let expected = [Steady, Steady, Grew, Shrank, New, Gone, Steady, Steady];
        assert_eq!(judge([(30.0, 0), (3.0, 0)], &counts), expected);
        assert_eq!(judge([(7.0, 50), (7.0, 5)], &counts), expected);
    }

    #[test]
    fn more_users_are_no_change_but_more_crashes_for_each_are() {
        let counts = [(20, 100), (10, 55), (30, 140)];
        assert_eq!(judge([(7.0, 0), (7.0, 0)], &counts), [Steady; 3]);
        assert_eq!(judge([(7.0, 10), (7.0, 10)], &counts), [Grew; 3]);
    }

    #[test]
    fn a_new_bug_that_brings_customers_does_not_shrink_the_others() {
        assert_eq!(
            judge([(7.0, 5), (7.0, 40)], &[(30, 30), (40, 42), (0, 90)]),
            [Steady, Steady, New]
        );
    }

    #[test]
    fn a_crash_loop_at_one_customer_is_no_rise() {
        let reach = Reach { days: 7.0, customers: 10 };
        let base = Tallied { crashes: 10, largest_shares: [1, 1] };
        let version = Tallied { crashes: 309, largest_shares: [300, 1] };
        assert_eq!(changes(reach, reach, &[Observed { base, version, is_old: true }]), [Steady]);
    }

    #[test]
    fn crashes_that_came_all_at_once_tell_no_rate() {
        let counts = [(30, 30), (30, 10), (1, 3), (10, 90)];
        assert_eq!(judge([(10.0, 3), (1.0, 3)], &counts), [Steady, Steady, Steady, Grew]);
    }

    #[test]
    fn a_release_without_crashes_tells_nothing() {
        assert_eq!(judge([(30.0, 0), (0.0, 0)], &[(500, 0)]), [Steady]);
    }
}
