//! Waiting between tries, for everything on the server that meets an outage.

use std::time::Duration;

use anyhow::Result;
use backon::{BackoffBuilder, ExponentialBuilder};

/// After this many failures every pace has reached its longest wait.
const MOST_DOUBLINGS: u32 = 24;

/// The waits after failures in a row: each about twice the one before.
#[derive(Clone, Copy)]
pub struct Pace {
    pub first: Duration,
    pub longest: Duration,
}

impl Pace {
    /// The wait after a failure that `earlier` others came before. It varies, so that requests
    /// which were throttled together do not come back together.
    pub fn wait(self, earlier: u32) -> Duration {
        // The jitter adds up to as much again.
        let halves = ExponentialBuilder::new()
            .with_min_delay(self.first / 2)
            .with_max_delay(self.longest / 2)
            .without_max_times()
            .with_jitter();
        halves.build().nth(earlier.min(MOST_DOUBLINGS) as usize).unwrap_or(self.longest)
    }
}

/// Paces the retries of a loop whose dependency is down, and logs the outage without flooding.
pub struct Backoff {
    what: String,
    pace: Pace,
    failures: u32,
}

impl Backoff {
    pub fn new(what: impl Into<String>) -> Self {
        Self::at(Pace { first: Duration::from_millis(50), longest: Duration::from_secs(3) }, what)
    }

    pub fn at(pace: Pace, what: impl Into<String>) -> Self {
        Self { what: what.into(), pace, failures: 0 }
    }

    /// Gives the value, or waits after an error and gives `None`.
    pub async fn check<T>(&mut self, outcome: Result<T>) -> Option<T> {
        match outcome {
            Ok(value) => {
                self.succeeded();
                Some(value)
            }
            Err(error) => {
                self.failed(&error).await;
                None
            }
        }
    }

    pub fn succeeded(&mut self) {
        if std::mem::take(&mut self.failures) > 0 {
            tracing::info!("{} works again", self.what);
        }
    }

    pub async fn failed(&mut self, error: &anyhow::Error) {
        if self.failures.is_multiple_of(20) {
            tracing::warn!("{} failed, and will be tried again: {error:#}", self.what);
        }
        let wait = self.pace.wait(self.failures);
        self.failures = self.failures.saturating_add(1);
        tokio::time::sleep(wait).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_the_longest() {
        let pace = Pace { first: Duration::from_secs(2), longest: Duration::from_secs(60) };
        for (earlier, most) in [(0, 2), (1, 4), (4, 32), (5, 60), (u32::MAX, 60)] {
            let wait = pace.wait(earlier).as_secs();
            assert!((most / 2..=most).contains(&wait), "{wait} s after {earlier} failures");
        }
    }
}
