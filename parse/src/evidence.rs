//! Gathers what tells a logged crash from others, from its own lines and those before it.

use crash::identity::{
    COMMON_IDS, Circumstances, Clock, Evidence, LEAD_UP_LINES, Marker, Position,
};

use crate::format::{self, Found};
use crate::line::Line;
use crate::pattern::{groups, pattern};
use crate::time;

/// A record of the log may open this many lines before its trace.
const RECORD_LINES: usize = 3;
/// How far into a line its wrappers and time stamp reach.
const OPENING_BYTES: usize = 300;

/// `floor` is where the trace before this one ended, and `file` the name of the log.
pub fn of(
    found: &Found,
    lines: &[Line],
    floor: usize,
    file: &str,
    marker: &mut Marker,
) -> Evidence {
    let nothing = Line::default();
    let first = lines.get(found.lines.start).unwrap_or(&nothing);
    let before = lines.get(floor..found.lines.start).unwrap_or_default();
    let lead_up = before.iter().rev().filter(|line| !line.text.is_empty()).take(LEAD_UP_LINES);
    let lead_up: Vec<&Line> = lead_up.collect();
    let record = record(first, &lead_up).map(whole);
    let crash = &found.crash;
    let mut evidence = match Evidence::can_tell_of_a_death(crash) && !found.is_live() {
        true => Evidence::new(crash, &circumstances(found, lines, floor)),
        false => Evidence::default(),
    };

    let own_time = crash.crashed_at.filter(|_| found.is_dated).map(|at| at.to_string());
    let own = found.known.dump.as_ref().map(ToString::to_string).or(own_time);
    let first = whole(first);
    let texts: Vec<&str> = lead_up.iter().map(|line| line.text.as_str()).collect();
    let peer = crash.threads.first().and_then(|thread| thread.id);
    let has_rare_peer = peer.is_some_and(|id| id >= COMMON_IDS);
    let position = match (&own, &record) {
        (Some(own), _) => Position::Own(own),
        // The oldest extracts of two crashes differ only by the ids of their other threads.
        _ if crash.format == "extract" && !has_rare_peer => Position::Named(file),
        _ if crash.format == "extract" => Position::Own(""),
        (None, Some(record)) => {
            let (wrapper, record) = part_at_stamp(record);
            Position::Stamped { record, wrapper, lead_up: &texts }
        }
        (None, None) => Position::After { first: &first, lead_up: &texts },
    };
    marker.mark(crash, position, &mut evidence);
    evidence
}

fn whole(line: &Line) -> String {
    format!("{} {}", line.prefix, line.text)
}

/// The line with the time stamp of a trace. The program's own comes before a wrapper's, since a
/// copy without that wrapper has it too.
fn record<'a>(first: &'a Line, lead_up: &[&'a Line]) -> Option<&'a Line> {
    let above = || lead_up.iter().copied().take(RECORD_LINES);
    let is_own = |line: &&Line| line.source == first.source && time::opens_record(&line.text);
    let is_wrapped = |line: &&Line| stamps(&line.prefix).next().is_some();
    Some(first)
        .filter(|first| opens_with_stamp(&first.text))
        .or_else(|| above().find(is_own))
        .or_else(|| std::iter::once(first).chain(above()).find(is_wrapped))
}

/// A time in the message of an exception is not the time at which it was thrown.
fn opens_with_stamp(text: &str) -> bool {
    time::opens_record(text) && stamps(text).next().is_some_and(|at| !text[..at].contains(": "))
}

/// Where each time stamp or uptime starts.
fn stamps(text: &str) -> impl Iterator<Item = usize> {
    let stamp = pattern!(
        r"(?:\d[\d/.-]{3,9}[T _-]|[A-Z][a-z]{2} +\d\d? )?\d\d?:\d\d:\d\d|\[ *\d+\.\d{3,}\]"
    );
    stamp.find_iter(opening(text)).map(|stamp| stamp.start())
}

fn opening(text: &str) -> &str {
    &text[..text.floor_char_boundary(OPENING_BYTES)]
}

/// Divides a line before its innermost stamp. A level or a bracket before that is no wrapper.
fn part_at_stamp(line: &str) -> (&str, &str) {
    let (wrapper, record) = line.split_at(stamps(line).last().unwrap_or(0));
    let is_level =
        pattern!(r"^[ \[(<]*(?:[A-Z]|INFO|WARN(?:ING)?|ERROR|FATAL|SEVERE)?[ \[\]():>]*$");
    (if is_level.is_match(wrapper) { "" } else { wrapper }, record)
}

fn circumstances(found: &Found, lines: &[Line], floor: usize) -> Circumstances {
    let (crash, start) = (&found.crash, found.lines.start);
    let mut known = found.known.clone();
    known.ids.extend(&found.ids);
    if crash.format == "extract" {
        return known;
    }
    known.programs.extend(crash.product.clone());
    let Some(first) = lines.get(start) else { return known };
    // A prefix that only opens a record has been given a line of its own.
    let above = start.checked_sub(1).map(|above| &lines[above]);
    let head = above.filter(|above| above.number == first.number).map(whole).unwrap_or_default();
    let line = head + &whole(first);
    let has_zone = || {
        pattern!(r"\d:\d\d:\d\d[.,\d]* ?(?:Z|UTC|GMT|[+-]\d\d:?\d\d)\b").is_match(opening(&line))
    };
    known.clock = match stamps(&line).next() {
        _ if found.is_dated && crash.format == "wer" => Clock::Exact,
        _ if found.is_dated => Clock::Local,
        Some(_) if has_zone() => Clock::Exact,
        Some(_) => Clock::Local,
        None => Clock::Earlier,
    };
    let syslog = pattern!(r"\d:\d\d:\d\d\S* +(\S*[a-z0-9]\S*) +(?:kernel|[^ :\[]+\[(\d+)\]):");
    if let Some(syslog) = groups(syslog, opening(&line)) {
        known.host = syslog.string(1);
        known.likely_id = syslog.number(2).filter(|_| found.ids.is_empty());
    }
    match crash.format.as_str() {
        "rust" => {
            let thread = groups(pattern!(r"thread '.*' \((\d+)\) "), &first.text);
            known.likely_id = thread.and_then(|thread| thread.number(1)).or(known.likely_id);
        }
        "abort" | "glibc" | "gdb" | "glog" | "addresses" => {
            let near = floor.max(start.saturating_sub(RECORD_LINES + 1))..=start;
            known.last_words = near.rev().find_map(|at| format::last_words(lines, at));
        }
        _ => {}
    }
    known
}
