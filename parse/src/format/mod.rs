//! The text formats. To add one, write a module with a [`Format`] and list it in [`FORMATS`].

mod abort;
mod addresses;
mod apple;
mod chain;
mod coredump;
mod dmesg;
mod dotnet;
mod event_log;
mod extract;
mod facts;
mod faulthandler;
mod gdb;
mod gfortran;
mod glibc;
mod glog;
mod go;
mod hs_err;
mod ips;
mod java;
mod kernel;
mod lines;
mod live;
mod lldb;
mod modules;
mod native;
mod node;
mod outcome;
mod python;
mod repeats;
mod rust;
mod sanitizer;
mod surroundings;
mod tombstone;
mod wer;
mod windbg;
mod windows;

use std::ops::Range;
use std::sync::LazyLock;

use crash::Crash;
use crash::identity::Circumstances;
use regex::Regex;

use crate::line::Line;
use crate::pattern::any_of;
use crate::{Error, time};
pub use abort::last_words;
pub use extract::{write_extract, write_extract_with_message};
pub use live::Repeats;

/// A format sees only the lines that those before it have left, so a report comes before the
/// kinds of trace that it can contain.
const FORMATS: &[Format] = &[
    extract::FORMAT,
    ips::FORMAT,
    hs_err::FORMAT,
    tombstone::FORMAT,
    apple::FORMAT,
    gfortran::FORMAT,
    sanitizer::FORMAT,
    coredump::FORMAT,
    lldb::FORMAT,
    gdb::FORMAT,
    faulthandler::FORMAT,
    python::rich::FORMAT,
    python::FORMAT,
    python::pytest::FORMAT,
    java::FORMAT,
    rust::FORMAT,
    node::FORMAT,
    dotnet::FORMAT,
    go::FORMAT,
    glog::FORMAT,
    kernel::FORMAT,
    dmesg::FORMAT,
    event_log::FORMAT,
    wer::FORMAT,
    live::app_hang::FORMAT,
    glibc::FORMAT,
    sanitizer::BARE_STACKS,
    windbg::FORMAT,
    addresses::FORMAT,
    abort::FORMAT,
];

/// The formats whose first id is always the process's, and never a thread's.
const STATE_PID_FIRST: [&str; 6] = ["hs_err", "sanitizer", "apple", "ips", "glog", "windows-event"];

struct Format {
    name: &'static str,
    /// Patterns that match from the first character of a typical line, best of all a frame.
    /// Whatever a log has before such a match is learnt as a prefix.
    starts: &'static [&'static str],
    /// Patterns that show the format from anywhere in a line. Text far from any match of these or
    /// of `starts` is never read. Both also meet JSON's escapes, so neither can rely on `^`.
    phrases: &'static [&'static str],
    read: fn(&[Line]) -> Vec<Found>,
}

/// A crash, and where it stands.
#[derive(Debug, Default)]
pub struct Found {
    pub crash: Crash,
    pub lines: Range<usize>,
    /// Process and thread ids, by which another report of the same crash is known.
    pub ids: Vec<u64>,
    /// What else the format knows of the death.
    pub known: Circumstances,
    /// The time of the crash is the report's own, and not that of the log around it.
    pub is_dated: bool,
    /// The kinds of report that it was read from: the format's name, unless that has several.
    kinds: Vec<&'static str>,
    /// The runtime printed it as the program died.
    is_uncaught: bool,
    /// No crash, but the stacks of a healthy process, which no other format should take for one.
    is_healthy: bool,
    /// A hang or a snapshot. Unless it is healthy too, the later formats still see its lines.
    is_live: bool,
    /// The runtime's own number for the thread. It is no evidence, as the system's id would be.
    thread_number: Option<u64>,
}

/// The reports in some lines, each list in order.
pub struct Reading {
    pub crashes: Vec<Found>,
    pub live: Vec<Found>,
}

impl Found {
    fn new(crash: Crash, lines: Range<usize>) -> Self {
        Self { crash, lines, ..Self::default() }
    }

    fn healthy(lines: Range<usize>) -> Self {
        Self { lines, is_healthy: true, ..Self::default() }
    }

    pub fn is_live(&self) -> bool {
        self.is_live
    }

    pub fn into_crash(self) -> Crash {
        Crash { thread_id: self.crash.thread_id.or(self.thread_number), ..self.crash }
    }

    /// Adds what is done alike for every format.
    fn complete(&mut self, format: &'static str, lines: &[Line]) {
        let Self { crash, lines: range, kinds, ids, is_dated, .. } = self;
        crash.format = format.into();
        if STATE_PID_FIRST.contains(&format) {
            crash.pid = ids.first().and_then(|pid| u32::try_from(*pid).ok());
        }
        *is_dated = crash.crashed_at.is_some();
        crash.crashed_at = crash.crashed_at.or_else(|| logged_at(lines, range.start));
        chain::shorten(&mut crash.message);
        crash.causes.iter_mut().for_each(|cause| chain::shorten(&mut cause.message));
        modules::link(crash);
        if kinds.is_empty() {
            kinds.push(format);
        }
    }
}

impl Format {
    fn clues(&self) -> impl Iterator<Item = &'static str> {
        self.starts.iter().chain(self.phrases).copied()
    }
}

/// Matches text that may be part of a crash in any format.
pub fn clue() -> &'static Regex {
    static CLUE: LazyLock<Regex> = LazyLock::new(|| any_of(FORMATS.iter().flat_map(Format::clues)));
    &CLUE
}

/// Matches from the first character of a typical line of any format.
pub fn line_start() -> &'static Regex {
    static START: LazyLock<Regex> =
        LazyLock::new(|| any_of(FORMATS.iter().flat_map(|format| format.starts.iter().copied())));
    &START
}

/// Whether the text is a typical line of any format, with nothing before it but white space.
pub fn starts_line(text: &str) -> bool {
    line_start().find(text).is_some_and(|start| text[..start.start()].trim().is_empty())
}

/// If the line heads a report without typical lines, the test for those that belong below it.
pub fn entries_below(text: &str) -> Option<fn(&str) -> bool> {
    static WINDOWS: LazyLock<Regex> =
        LazyLock::new(|| any_of(event_log::FORMAT.clues().chain(wer::FORMAT.clues())));
    if WINDOWS.is_match(text) {
        Some(|text| text.contains([':', '：', '=']))
    } else {
        addresses::is_heading(text).then_some(addresses::is_entry)
    }
}

/// Whether the text is an entry of a list of addresses, with nothing before it.
pub fn is_address(text: &str) -> bool {
    addresses::is_entry(text)
}

/// Whether the line is JSON that a format reads itself, and so no wrapper.
pub fn is_json_report(text: &str) -> bool {
    ["\"imageOffset\"", "\"asiBacktraces\"", "\"bug_type\""].iter().any(|key| text.contains(key))
}

pub fn read(lines: &mut [Line]) -> Result<Reading, Error> {
    static CLUES: LazyLock<Vec<Regex>> =
        LazyLock::new(|| FORMATS.iter().map(|format| any_of(format.clues())).collect());
    let text = lines.iter().fold(String::new(), |text, line| text + &line.text + "\n");
    extract::check_version(lines)?;
    let (mut all, mut live, mut hidden) = (Vec::new(), Vec::new(), Vec::new());
    for (format, _) in FORMATS.iter().zip(&*CLUES).filter(|(_, clue)| clue.is_match(&text)) {
        // Beside a fuller report, however far from it, last words are most likely its own.
        if format.name == abort::FORMAT.name && !all.is_empty() {
            break;
        }
        let mut found = (format.read)(lines);
        found.iter_mut().for_each(|found| found.complete(format.name, lines));
        for found in found.iter().filter(|found| found.is_healthy || !found.is_live) {
            let taken = lines.iter_mut().enumerate().take(found.lines.end).skip(found.lines.start);
            hidden.extend(taken.map(|(at, line)| (at, std::mem::take(&mut line.text))));
        }
        live.extend(found.extract_if(.., |found| found.is_live));
        all.extend(found.into_iter().filter(|found| !found.is_healthy));
    }
    all.sort_by_key(|found| found.lines.start);
    let mut crashes = repeats::merge(all, lines);
    hidden.into_iter().rev().for_each(|(at, text)| lines[at].text = text);
    let live = live::settle(live, &mut crashes, lines);
    surroundings::add(&mut crashes, lines);
    Ok(Reading { crashes, live })
}

/// The time of the log record that a trace starts in, which may open a few lines before it.
fn logged_at(lines: &[Line], start: usize) -> Option<jiff::Timestamp> {
    lines.get(..=start)?.iter().rev().take(4).find_map(|line| {
        time::find(&line.prefix)
            .or_else(|| time::opens_record(&line.text).then(|| time::find(&line.text))?)
    })
}
