//! Limits each token's reports a minute. A minute's worth may come at once.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

const MINUTE: Duration = Duration::from_secs(60);

/// Holds, for each token, when its allowance will be whole again.
#[derive(Default)]
pub struct RateLimiter(Mutex<HashMap<Option<String>, Instant>>);

impl RateLimiter {
    /// Counts a report, or gives the time until one would be admitted.
    pub fn admit(
        &self,
        token: Option<String>,
        per_minute: u32,
        now: Instant,
    ) -> Result<(), Duration> {
        let Some(cost) = MINUTE.checked_div(per_minute) else { return Ok(()) };
        let mut tokens = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let whole_at = tokens.entry(token).or_insert(now);
        let debt = whole_at.saturating_duration_since(now) + cost;
        if debt > MINUTE {
            return Err(debt - MINUTE);
        }
        *whole_at = now + debt;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_allowance_returns_evenly_and_a_refusal_costs_nothing() {
        let (limiter, start) = (RateLimiter::default(), Instant::now());
        let at = |second| limiter.admit(None, 2, start + Duration::from_secs(second));
        let wait = |seconds| Err(Duration::from_secs(seconds));
        assert_eq!(
            [0, 0, 0, 20, 30, 30].map(at),
            [Ok(()), Ok(()), wait(30), wait(10), Ok(()), wait(30)]
        );
        assert_eq!([900, 900, 900].map(at), [Ok(()), Ok(()), wait(30)]);
    }
}
