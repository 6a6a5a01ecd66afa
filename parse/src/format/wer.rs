//! Windows Error Reporting's problem signature: `Report.wer`, event 1001, and the crash dialog.

use crash::{Crash, Module};

use super::{Format, Found, lines, modules, windows};
use crate::line::Line;
use crate::pattern::{groups, pattern};
use crate::time;

pub const FORMAT: Format = Format {
    name: "wer",
    starts: &[],
    phrases: &[r"APPCRASH|MoAppCrash|BEX(?:64)?\b|CLR20r3", r"LoadedModule\["],
    read,
};

/// From 1601, where Windows starts counting, to 1970.
const EPOCH_SECONDS: i64 = 11_644_473_600;
/// Lines of an event or dialog that hold the signature.
const SIGNATURE_LINES: usize = 30;

pub fn is_crash(event: &str) -> bool {
    matches!(event, "APPCRASH" | "MoAppCrash" | "BEX" | "BEX64" | "MoBEX" | "CLR20r3")
}

/// The names of the values are translated, but each kind of event has them in a fixed order.
pub fn signature(event: &str, values: &[&str]) -> Option<Crash> {
    // An app from the Store has its package first.
    let values = values.get(usize::from(event.starts_with("Mo"))..)?;
    let mut fault: [&str; 8] = *values.first_chunk()?;
    if event.contains("BEX") {
        fault.swap(6, 7);
    }
    if event == "CLR20r3" {
        // These are a method's token and an offset in its IL.
        fault[6..].fill("");
        return Some(Crash {
            reason: values.get(8).map(|class| (*class).to_owned()),
            ..windows::fault(fault)
        });
    }
    Some(windows::fault(fault))
}

fn event(text: &str) -> Option<&str> {
    let (label, event) = text.rsplit_once(['=', ':', '：'])?;
    Some(event.trim())
        .filter(|event| is_crash(event) && (label == "EventType" || !text.contains('=')))
}

fn read(lines: &[Line]) -> Vec<Found> {
    let sections =
        lines::sections(lines, |text| event(text).is_some() || text.starts_with("EventType="));
    let found = |section: std::ops::Range<usize>| {
        let (mut crash, length) = report(&lines[section.clone()])?;
        let header = lines::before(lines, section.start, 14);
        crash.crashed_at = crash
            .crashed_at
            .or_else(|| header.iter().rev().find_map(|line| time::find(&line.text)));
        Some(Found::new(crash, section.start..section.start + length))
    };
    sections.into_iter().filter_map(found).collect()
}

pub fn event_time(lines: &[Line]) -> Option<jiff::Timestamp> {
    let ticks: i64 = lines::first(pattern!(r"^EventTime=(\d+)"), lines)?.number(1)?;
    time::from_epoch(ticks / 10_000_000 - EPOCH_SECONDS)
}

fn report(lines: &[Line]) -> Option<(Crash, usize)> {
    let near = &lines[..lines.len().min(SIGNATURE_LINES)];
    let (values, length) = [
        (pattern!(r"^Sig\[\d+\]\.Value=(.*)"), lines),
        (pattern!(r"^P\d+ ?[:：](.*)"), near),
        (pattern!(r"[:：](.*)"), near),
    ]
    .into_iter()
    .find_map(|(value, lines)| {
        let values = lines
            .iter()
            .enumerate()
            .skip(1)
            .filter(|(_, line)| !time::opens_record(&line.text))
            .filter_map(|(at, line)| Some((groups(value, &line.text)?.str(1), at)));
        let (values, places): (Vec<&str>, Vec<usize>) = values.take(9).unzip();
        Some((values, places.last()? + 1))
    })?;
    let mut crash = signature(event(&lines[0].text)?, &values)?;
    crash.crashed_at = event_time(lines);
    let loaded = |line: &Line| -> Option<Module> {
        Some(modules::at_path(groups(pattern!(r"^LoadedModule\[\d+\]=(.+)"), &line.text)?.str(1)))
    };
    crash.modules.extend(lines.iter().filter_map(loaded));
    Some((crash, length))
}
