//! Makes one crash of two reports of it.

use crash::{Crash, Frame};

use super::{Found, chain};
use crate::wrapper::Line;

/// How many crashes back an earlier report is looked for.
const REACH: usize = 8;
/// Reports this close together come from one dying process.
const ADJACENT_LINES: usize = 4;
/// The most seconds between two reports of a crash. Writing a core takes a while.
const SECONDS_APART: i64 = 120;

/// `all` is in the order of `lines`.
pub fn merge(all: Vec<Found>, lines: &[Line]) -> Vec<Found> {
    let mut merged: Vec<Found> = Vec::new();
    for mut found in all {
        chain::shorten(&mut found.crash.message);
        found.crash.causes.iter_mut().for_each(|cause| chain::shorten(&mut cause.message));
        match merged.iter_mut().rev().take(REACH).find(|earlier| is_repeat(earlier, &found, lines))
        {
            Some(earlier) => absorb(earlier, found),
            None => merged.push(found),
        }
    }
    merged
}

fn is_repeat(earlier: &Found, later: &Found, lines: &[Line]) -> bool {
    let (a, b) = (&earlier.crash, &later.crash);
    let seconds =
        a.crashed_at.zip(b.crashed_at).map(|(a, b)| (a.as_second() - b.as_second()).abs());
    let (Some(first), Some(second)) =
        (lines.get(earlier.lines.start), lines.get(later.lines.start))
    else {
        return false;
    };
    let is_adjacent = later.lines.start <= earlier.lines.end + ADJACENT_LINES;
    let shares_id = earlier.ids.iter().any(|id| later.ids.contains(id));
    if a.format == b.format {
        let is_same = a.reason == b.reason && a.frames == b.frames;
        let is_quoted_again =
            first.quoted != second.quoted && seconds.is_none_or(|seconds| seconds == 0);
        // A program logs what it caught, throws it on, and the runtime prints it once more.
        let is_rethrown = is_adjacent
            && a.thread_name.is_none()
            && b.thread_name.is_some()
            && a.message == b.message
            && seconds.is_none_or(|seconds| seconds <= 1);
        return is_same
            && (is_quoted_again
                || is_rethrown
                || first.number == second.number && a.format != "windows-event");
    }
    let may_be_one_process = earlier.ids.is_empty() || later.ids.is_empty();
    let is_same_signal = signal(a).is_some() && signal(a) == signal(b);
    // Zones may be missing, so whole hours between two clocks mean nothing.
    seconds.is_none_or(|seconds| (seconds + SECONDS_APART) % 1800 <= 2 * SECONDS_APART)
        && (shares_id || is_adjacent && may_be_one_process && is_same_signal)
}

fn signal(crash: &Crash) -> Option<&'static str> {
    let reason = crash.reason.as_deref()?;
    [
        ("SEGV", "Segmentation"),
        ("ABRT", "Aborted"),
        ("SIGBUS", "Bus error"),
        ("SIGILL", "Illegal"),
        ("FPE", "Floating"),
    ]
    .into_iter()
    .find(|(name, words)| reason.contains(name) || reason.starts_with(words))
    .map(|(name, _)| name)
}

/// The first report is kept, unless it has one frame at most and the other has a stack.
fn absorb(kept: &mut Found, mut other: Found) {
    let is_bare = |frames: &[Frame]| frames.len() <= 1;
    if is_bare(&kept.crash.frames) && other.crash.frames.len() > kept.crash.frames.len() {
        std::mem::swap(&mut kept.crash, &mut other.crash);
    }
    kept.lines.end = kept.lines.end.max(other.lines.end);
    kept.ids.append(&mut other.ids);
    let (crash, other) = (&mut kept.crash, other.crash);
    for (known, more) in [
        (&mut crash.reason, other.reason),
        (&mut crash.message, other.message),
        (&mut crash.product, other.product),
        (&mut crash.version, other.version),
        (&mut crash.thread_name, other.thread_name),
    ] {
        *known = known.take().or(more);
    }
    crash.os = crash.os.or(other.os);
    crash.crashed_at = crash.crashed_at.or(other.crashed_at);
    crash.fault_address = crash.fault_address.or(other.fault_address);
}
