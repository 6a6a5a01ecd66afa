//! Tells when several reports are of one crash. `docs/identity.md` has the rules.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::CrashId;

/// What tells whether two reports are of one crash. The default matches nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Evidence {}

impl Evidence {
    /// Which account a joined crash shows: higher is better.
    pub fn rank(&self) -> u8 {
        0
    }
}

/// A report, and who sent it.
#[derive(Clone, Copy, Debug)]
pub struct Account<'a> {
    pub reading: &'a CrashId,
    pub upload: &'a str,
    pub name: &'a str,
    pub customer: Option<&'a str>,
    pub install_id: Option<&'a str>,
    pub evidence: &'a Evidence,
}

impl Account<'_> {
    pub fn keys(&self, _is_alone: bool) -> Vec<String> {
        Vec::new()
    }

    pub fn is_same_text(&self, other: &Account) -> bool {
        self.reading == other.reading
    }

    pub fn may_be_with(&self, other: &Account) -> bool {
        (self.customer, self.install_id) == (other.customer, other.install_id)
    }
}

pub fn group(_crashes: &[Vec<Account>]) -> Vec<Vec<usize>> {
    Vec::new()
}

/// 2000-01-02. A clock that was never set starts in 1970, 1980 or 2000.
const EARLIEST_SECOND: i64 = 946_771_200;

/// Whether a crash that was received at `received_at` can have happened at `at`.
pub fn is_possible_time(at: Timestamp, received_at: Timestamp) -> bool {
    at.as_second() >= EARLIEST_SECOND
        && at.duration_since(received_at) <= SignedDuration::from_hours(24)
}
