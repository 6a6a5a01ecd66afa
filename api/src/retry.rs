//! Waiting for a server that is away, such as for a restart.

use std::time::{Duration, Instant};

use backon::{BackoffBuilder, BlockingRetryable, ExponentialBuilder};

use crate::{Error, ErrorKind};

const FIRST_PAUSE: Duration = Duration::from_secs(1);

/// Repeats `request` until it meets no [outage](ErrorKind::Outage), or that has lasted for `limit`.
pub fn during_outage<T>(
    limit: Duration,
    request: impl FnMut() -> Result<T, Error>,
) -> Result<T, Error> {
    let mut since = None;
    let may_pass = |error: &Error| {
        error.kind() == ErrorKind::Outage
            && since.get_or_insert_with(Instant::now).elapsed() < limit
    };
    // Someone is waiting, so the pauses do not grow.
    request.retry(pauses(FIRST_PAUSE)).sleep(std::thread::sleep).when(may_pass).call()
}

/// The endless pauses between tries, for a caller that has other work meanwhile. They double from
/// one second to `longest`.
pub fn pauses(longest: Duration) -> impl Iterator<Item = Duration> + Send + Sync + Unpin {
    let doubling = ExponentialBuilder::new().with_min_delay(FIRST_PAUSE).with_max_delay(longest);
    doubling.without_max_times().build()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How often a request is made that is answered with these statuses in turn.
    fn tries(limit_seconds: u64, statuses: &[u16]) -> usize {
        let mut count = 0;
        let request = || {
            count += 1;
            match statuses[count - 1] {
                200 => Ok(()),
                status => Err(Error::Rejected { status, message: String::new() }),
            }
        };
        during_outage(Duration::from_secs(limit_seconds), request).ok();
        count
    }

    #[test]
    fn only_an_outage_is_waited_out_and_only_until_the_limit() {
        assert_eq!(tries(60, &[503, 200]), 2);
        assert_eq!(tries(60, &[401, 200]), 1);
        assert_eq!(tries(60, &[400, 200]), 1);
        assert_eq!(tries(0, &[503, 200]), 1);
    }

    #[test]
    fn pauses_double_up_to_the_longest() {
        let seconds = pauses(Duration::from_secs(60)).map(|pause| pause.as_secs());
        assert_eq!(Vec::from_iter(seconds.take(8)), [1, 2, 4, 8, 16, 32, 60, 60]);
    }
}
