//! Whether two different reports tell of one death: what speaks for it, and what forbids it.

use super::evidence::{Clock, Evidence};
use super::kind::{Kind, Manner, Signal};
use super::{agree, are_disjoint, differ, overlap};

/// Times this close are evidence.
const MOMENT_SECONDS: u64 = 5;
/// Times further apart are of two deaths. Writing a core takes a while.
const SECONDS_APART: u64 = 120;
const ZONE_STEP: u64 = 1800;
const FURTHEST_ZONE: u64 = 14 * 3600;
/// Times are looked up by spans of this many seconds.
const SPAN_SECONDS: i64 = 120;
/// Every start of a container hands out the ids below this again.
pub const COMMON_IDS: u64 = 300;
/// Every null pointer faults below this.
const NULL_PAGES: u64 = 0x1_0000;

/// Something that two reports of one death can share, the strongest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Clue {
    Id(u64),
    Peer(u64),
    Region(u64),
    Span(i64),
    Words(u32),
    Fault(u64),
}

impl Evidence {
    pub(super) fn clues(&self) -> Vec<Clue> {
        if self.kind == Kind::Logged {
            return Vec::new();
        }
        let ids = self.ids.iter().copied().chain(self.likely_id);
        let mut clues: Vec<_> = ids.map(Clue::Id).collect();
        if self.kind.is_dump() || self.ids.is_empty() {
            clues.extend(self.peer.map(Clue::Peer));
        }
        // Two reports that both have ids are one death by those, or not at all.
        if self.kind.is_image() || self.ids.is_empty() {
            clues.extend(self.region.map(Clue::Region));
            clues.extend(self.words.map(Clue::Words));
            clues.extend(self.telling_fault().map(Clue::Fault));
            let reach = if self.kind.is_image() { MOMENT_SECONDS.cast_signed() } else { 0 };
            let ends =
                self.moments().flat_map(|at| [-reach, reach].map(|by| at.saturating_add(by)));
            clues.extend(ends.map(|at| Clue::Span(at / SPAN_SECONDS)));
        }
        clues.sort_unstable();
        clues.dedup();
        clues
    }

    /// When the process may have died. A dump's own time is better than its file's.
    pub(super) fn moments(&self) -> impl Iterator<Item = i64> {
        let is_sure = self.time.is_some() && self.kind.is_image();
        self.time.into_iter().chain(self.filed.filter(|_| !is_sure))
    }

    fn telling_fault(&self) -> Option<u64> {
        // Windows gives all ones for any address that is not canonical.
        self.fault
            .map(|fault| fault.0)
            .filter(|at| (NULL_PAGES..u64::MAX - NULL_PAGES).contains(at))
    }

    fn own_time(&self) -> Option<i64> {
        self.time.filter(|_| self.clock != Clock::Earlier)
    }
}

/// Whether a clue that both have is enough, unless something [`contradicts`] it.
pub(super) fn convinces(clue: Clue, a: &Evidence, b: &Evidence, is_one_upload: bool) -> bool {
    let (a, b) = if a.kind >= b.kind { (a, b) } else { (b, a) };
    let is_alike = overlap(&a.programs, &b.programs) || agree(a.manner, b.manner);
    let is_old_extract = b.kind == Kind::Extract && b.dump.is_none();
    match clue {
        Clue::Id(id) => {
            let is_rare = id >= COMMON_IDS;
            let is_borne_out = agree(a.dump, b.dump)
                || a.own_time().is_some() && b.own_time().is_some()
                || shared_addresses(a, b) > 0
                || overlap(&a.bases, &b.bases)
                || agree(a.place, b.place)
                || agree(a.words, b.words)
                || agree(a.telling_fault(), b.telling_fault());
            is_borne_out
                || is_rare && (is_one_upload || is_alike || agree(a.signal, b.signal))
                || is_one_upload && is_alike
        }
        _ if !a.kind.is_image() => false,
        Clue::Peer(id) => {
            is_old_extract && agree(a.place, b.place) && (id >= COMMON_IDS || is_one_upload)
        }
        _ if b.kind.is_image() && !is_old_extract => false,
        Clue::Region(_) => shared_addresses(a, b) >= b.addresses.len().clamp(1, 2),
        Clue::Span(_) => {
            // Files that were copied together have one time, whatever is in them.
            let can_tell = is_one_upload || a.time.is_some() || b.time.is_some();
            let is_near = |at: i64| b.moments().any(|other| at.abs_diff(other) <= MOMENT_SECONDS);
            // A core holds the words of a failed check, so one without them died otherwise.
            let lacks_words =
                a.kind == Kind::Core && b.manner == Some(Manner::Check) && a.words.is_none();
            let is_alike = is_alike || agree(a.place, b.place) || agree(a.words, b.words);
            can_tell && is_alike && !lacks_words && a.moments().any(is_near)
        }
        // Each crash of one bug has these, so no doubt about the time is allowed.
        Clue::Words(_) | Clue::Fault(_) => {
            let most = if a.time.is_some() { SECONDS_APART } else { FURTHEST_ZONE };
            let times = a.moments().next().zip(b.own_time());
            !is_old_extract && times.is_none_or(|(a, b)| a.abs_diff(b) <= most)
        }
    }
}

/// Whether two reports that are not the same text cannot be of one death.
pub(super) fn contradicts(a: &Evidence, b: &Evidence) -> bool {
    let (a, b) = if a.kind >= b.kind { (a, b) } else { (b, a) };
    if a.kind != b.kind && agree(a.dump, b.dump) && overlap(&a.ids, &b.ids) {
        return false;
    }
    let is_moved = |(name, region): &(u32, u64)| {
        b.bases.iter().any(|(other, there)| name == other && region.abs_diff(*there) > 1)
    };
    let is_other_stack = b.kind == Kind::Debugger
        && (a.kind.is_image() || a.kind == b.kind)
        && a.addresses.len().min(b.addresses.len()) > 2
        && shared_addresses(a, b) == 0;
    a.kind == b.kind && !is_told_again(a, b)
        || differ(a.dump, b.dump) && !is_one_process(a, b)
        || are_disjoint(&a.ids, &b.ids)
        || are_disjoint(&a.programs, &b.programs)
        || differ(a.host, b.host)
        || differ(a.words, b.words)
        || differ(a.pc, b.pc)
        || differ(a.signal, b.signal) && !ended_in_abort(a, b) && !ended_in_abort(b, a)
        || agree(a.signal, b.signal) && differ(a.fault, b.fault)
        || matches!(b.kind, Kind::Event | Kind::Wer) && differ(a.place, b.place)
        || a.bases.iter().any(is_moved)
        || is_other_stack
        || are_at_other_times(a, b)
}

/// The system's reports can be exported in several ways, and a dump can be read twice.
fn is_told_again(a: &Evidence, b: &Evidence) -> bool {
    let is_again = match a.kind {
        Kind::Extract => agree(a.dump, b.dump),
        Kind::Debugger => is_one_process(a, b),
        Kind::Journal | Kind::Notice | Kind::Kernel | Kind::Event => {
            let times = a.own_time().zip(b.own_time());
            times.is_some_and(|(a, b)| a.abs_diff(b) <= 1)
        }
        _ => false,
    };
    is_again && overlap(&a.ids, &b.ids)
}

fn is_one_process(a: &Evidence, b: &Evidence) -> bool {
    overlap(&a.ids, &b.ids) && agree(a.region, b.region) && shared_addresses(a, b) > 1
}

fn ended_in_abort(last: &Evidence, first: &Evidence) -> bool {
    last.signal == Some(Signal::Abrt) && first.kind.is_from_handler()
}

fn are_at_other_times(a: &Evidence, b: &Evidence) -> bool {
    let Some((at, other)) = a.time.zip(b.time) else { return false };
    let apart = at.abs_diff(other);
    match (a.clock, b.clock) {
        (Clock::Earlier, Clock::Earlier) => false,
        (Clock::Earlier, _) => at > other && apart > FURTHEST_ZONE,
        (_, Clock::Earlier) => other > at && apart > FURTHEST_ZONE,
        (Clock::Exact, Clock::Exact) => apart > SECONDS_APART,
        _ => {
            apart > FURTHEST_ZONE + SECONDS_APART
                || (apart + SECONDS_APART) % ZONE_STEP > 2 * SECONDS_APART
        }
    }
}

fn shared_addresses(a: &Evidence, b: &Evidence) -> usize {
    a.addresses.iter().filter(|address| b.addresses.contains(address)).count()
}
