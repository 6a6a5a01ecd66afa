//! Tells when several reports are of one crash. `docs/identity.md` has the rules.
//!
//! A reader gives each report its [`Evidence`], an [`Account`] adds who sent it, and [`group`]
//! finds the accounts that belong together.

mod account;
mod clusters;
mod death;
mod evidence;
mod group;
mod kind;
mod mark;
#[cfg(test)]
mod tests;

use jiff::{SignedDuration, Timestamp};

pub use account::Account;
pub use death::COMMON_IDS;
pub use evidence::{Circumstances, Clock, Evidence};
pub use group::group;
pub use kind::LastWords;
pub use mark::{LEAD_UP_LINES, Marker, Position};

/// 2000-01-02. A clock that was never set starts in 1970, 1980 or 2000.
const EARLIEST_SECOND: i64 = 946_771_200;

/// Whether a crash that was received at `received_at` can have happened at `at`.
pub fn is_possible_time(at: Timestamp, received_at: Timestamp) -> bool {
    at.as_second() >= EARLIEST_SECOND
        && at.duration_since(received_at) <= SignedDuration::from_hours(24)
}

/// Stored evidence is compared with new, so what goes into a hash must never change.
#[derive(Default)]
struct Hasher(Vec<u8>);

impl Hasher {
    fn text(mut self, text: &str) -> Self {
        self = self.number(text.len() as u64);
        self.0.extend(text.as_bytes());
        self
    }

    fn number(mut self, number: u64) -> Self {
        self.0.extend(number.to_le_bytes());
        self
    }

    fn hex(&self, digits: usize) -> String {
        blake3::hash(&self.0).to_hex()[..digits].to_owned()
    }
}

/// Enough of a hash to compare one fact of two reports.
fn digest(bytes: impl AsRef<[u8]>) -> u32 {
    let [a, b, c, d, ..] = *blake3::hash(bytes.as_ref()).as_bytes();
    u32::from_le_bytes([a, b, c, d])
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Both are known, and they are equal.
fn agree<T: PartialEq>(a: Option<T>, b: Option<T>) -> bool {
    a.is_some() && a == b
}

/// Both are known, and they are not equal.
fn differ<T: PartialEq>(a: Option<T>, b: Option<T>) -> bool {
    a.is_some() && b.is_some() && a != b
}

fn overlap<T: PartialEq>(a: &[T], b: &[T]) -> bool {
    a.iter().any(|item| b.contains(item))
}

/// Both are known, and they have nothing in common.
fn are_disjoint<T: PartialEq>(a: &[T], b: &[T]) -> bool {
    !a.is_empty() && !b.is_empty() && !overlap(a, b)
}
