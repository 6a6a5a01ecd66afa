//! Makes one crash of two reports of it.

use crash::{Crash, Os};

use super::Found;
use crate::line::Line;

/// How many crashes back an earlier report is looked for.
const REACH: usize = 8;
/// Reports this close together come from one dying process.
const ADJACENT_LINES: usize = 4;
/// Lines of an event's XML before its data.
const XML_LINES: usize = 40;
/// The most seconds between two reports of a crash. Writing a core takes a while.
const SECONDS_APART: i64 = 120;

/// `all` is in the order of `lines`.
pub fn merge(all: Vec<Found>, lines: &[Line]) -> Vec<Found> {
    let mut merged: Vec<Found> = Vec::new();
    for found in all {
        let is_repeat = |earlier: &&mut Found| {
            is_printed_again(earlier, &found, lines)
                || is_excerpt(&earlier.crash, &found.crash)
                || is_other_report(earlier, &found)
        };
        match merged.iter_mut().rev().take(REACH).find(is_repeat) {
            Some(earlier) => absorb(earlier, found),
            None => merged.push(found),
        }
    }
    merged
}

fn seconds_apart(a: &Crash, b: &Crash) -> i64 {
    a.crashed_at.zip(b.crashed_at).map_or(0, |(a, b)| (a.as_second() - b.as_second()).abs())
}

fn is_adjacent(earlier: &Found, later: &Found) -> bool {
    later.lines.start <= earlier.lines.end + ADJACENT_LINES
}

/// A crash that recurs prints the same trace too, so equal text alone proves nothing.
fn is_printed_again(earlier: &Found, later: &Found, lines: &[Line]) -> bool {
    let (a, b) = (&earlier.crash, &later.crash);
    let quoted = |found: &Found| lines.get(found.lines.start).map(|line| line.quoted);
    let is_quoted = quoted(earlier) != quoted(later) && a.frames == b.frames;
    let between = lines.get(earlier.lines.end..later.lines.start).unwrap_or_default();
    // Event Viewer copies an event as text and then as XML.
    let is_xml_copy = between.len() < XML_LINES
        && between.iter().any(|line| line.text.starts_with("<Event "))
        && !between.iter().any(|line| line.text.contains("</Event>"))
        && a.frames == b.frames;
    // A program logs what it caught and throws it on, and the runtime prints it once more.
    let is_rethrown = is_adjacent(earlier, later)
        && later.is_uncaught
        && !earlier.is_uncaught
        && b.frames.first() == a.frames.first();
    (a.format == b.format && a.reason == b.reason && a.message == b.message)
        && (is_xml_copy || seconds_apart(a, b) <= 1 && (is_quoted || is_rethrown))
}

/// A title names the error above its trace, and a reply or a summary repeats some of its frames.
fn is_excerpt(earlier: &Crash, later: &Crash) -> bool {
    let is_top_of = |part: &Crash, whole: &Crash| {
        part.reason.is_none()
            && whole.reason.is_some()
            && part.frames.first().is_some_and(|top| top.function.is_some())
            && whole.frames.starts_with(&part.frames)
    };
    let is_title = detail(earlier) == 0
        && detail(later) > 0
        && earlier.crashed_at.is_none()
        && earlier.message.is_some()
        && (&earlier.reason, &earlier.message) == (&later.reason, &later.message);
    earlier.format == later.format
        && seconds_apart(earlier, later) <= 1
        && (is_title || is_top_of(earlier, later) || is_top_of(later, earlier))
}

/// The kernel, the runtime and the system's crash handler may each report a crash, once.
fn is_other_report(earlier: &Found, later: &Found) -> bool {
    let (a, b) = (&earlier.crash, &later.crash);
    // A time may lack its zone, so whole half hours between two clocks mean nothing.
    let seconds = seconds_apart(a, b);
    let is_same_time = seconds < 24 * 3600 && (seconds + SECONDS_APART) % 1800 <= 2 * SECONDS_APART;
    if !is_same_time || earlier.kinds.iter().any(|kind| later.kinds.contains(kind)) {
        return false;
    }
    if !earlier.ids.is_empty() && !later.ids.is_empty() {
        return earlier.ids.iter().any(|id| later.ids.contains(id));
    }
    let is_managed = |crash: &Crash| {
        crash.format == "dotnet"
            || crash.reason.as_ref().is_some_and(|reason| reason.starts_with("System."))
    };
    // Windows names the module in one event, and may give a hash of the stack in the next.
    let is_same_code = a.os == Some(Os::Windows) && a.reason == b.reason;
    let is_same_program = a.product.is_some()
        && a.product == b.product
        && (a.frames == b.frames || is_same_code || is_managed(a) || is_managed(b));
    let is_same_signal = signal(a).is_some() && signal(a) == signal(b);
    // A last message, and then the stack that a handler or a debugger printed.
    let is_stack_of_it = detail(a) == 0
        && detail(b) > 0
        && b.reason.as_ref().is_none_or(|_| {
            signal(b).is_some() || a.frames.is_empty() && a.format.starts_with(&b.format)
        });
    is_same_program || is_adjacent(earlier, later) && (is_same_signal || is_stack_of_it)
}

fn signal(crash: &Crash) -> Option<&'static str> {
    let reason = crash.reason.as_deref()?;
    let signals = [
        ("SEGV", "Segmentation"),
        ("ABRT", "Aborted"),
        ("SIGBUS", "Bus error"),
        ("SIGILL", "Illegal"),
        ("FPE", "Floating"),
    ];
    signals
        .into_iter()
        .find(|(name, words)| reason.contains(name) || reason.starts_with(words))
        .map(|(name, _)| name)
}

/// How much a report shows of the stack: nothing, a place, a function, or several calls.
fn detail(crash: &Crash) -> u8 {
    match crash.frames.as_slice() {
        [] => 0,
        [only] if only.function.is_some() => 2,
        [only] => u8::from(only.file.is_none()),
        _ => 3,
    }
}

/// The first report is kept, unless the other shows more.
fn absorb(kept: &mut Found, mut other: Found) {
    let is_whole = kept.crash.reason.is_none()
        && other.crash.reason.is_some()
        && other.crash.frames.starts_with(&kept.crash.frames);
    if is_whole || detail(&other.crash) > detail(&kept.crash) {
        std::mem::swap(&mut kept.crash, &mut other.crash);
    }
    kept.lines.end = kept.lines.end.max(other.lines.end);
    kept.ids.append(&mut other.ids);
    kept.kinds.append(&mut other.kinds);
    kept.known.is_summary &= other.known.is_summary;
    kept.known.pc = kept.known.pc.or(other.known.pc);
    kept.is_uncaught |= other.is_uncaught;
    let (crash, other) = (&mut kept.crash, other.crash);
    for (known, more) in [
        (&mut crash.reason, other.reason),
        (&mut crash.message, other.message),
        (&mut crash.exception, other.exception),
        (&mut crash.command, other.command),
        (&mut crash.product, other.product),
        (&mut crash.version, other.version),
        (&mut crash.thread_name, other.thread_name),
    ] {
        *known = known.take().or(more);
    }
    if crash.registers.is_empty() {
        crash.registers = other.registers;
    }
    crash.details = other.details.into_iter().chain(std::mem::take(&mut crash.details)).collect();
    crash.pid = crash.pid.or(other.pid);
    crash.os = crash.os.or(other.os);
    crash.fault_address = crash.fault_address.or(other.fault_address);
    // A time written for machines has fractions, and a zone that one written for people lacks.
    let times = [other.crashed_at, crash.crashed_at].into_iter().flatten();
    crash.crashed_at = times.max_by_key(|time| time.subsec_nanosecond() != 0);
}
