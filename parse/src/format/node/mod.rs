//! Errors of Node.js and other hosts of V8, and Node's own fatal errors.

mod line;

use crash::{Cause, Crash, Frame};

use super::{Format, Found, chain, lines, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};
use line::{any_class, frame, header};

pub const FORMAT: Format = Format {
    name: "node",
    starts: &[
        r"\bat (?:async |new )?(?:\S+ (?:\[as \S+\] )?\(.*|\S+):\d+:\d+",
        r"\d+: (?:0x)?\h{6,} .*(?:node|v8)::",
    ],
    phrases: &[
        r"\.[cm]?[jt]s:\d+(?::\d+)?(?:\)\s*(?:[\r\\#\x22<{,]|(?m:$))|\s*(?:[\r\\#]|(?m:$)))",
        r"FATAL ERROR: |- Native stack trace -",
    ],
    read,
};

/// Lines that the properties of an error may take between two of its stacks.
const PROPERTY_LINES: usize = 500;

fn read(lines: &[Line]) -> Vec<Found> {
    let mut found = errors(lines);
    found.extend(fatal_errors(lines));
    found
}

struct Error {
    /// Outermost first, as printed.
    chain: Vec<Cause>,
    start: usize,
    end: usize,
    /// The indent of the innermost cause so far.
    indent: usize,
    /// The line that closes the error's properties, among which are its causes.
    closes_at: usize,
}

fn errors(lines: &[Line]) -> Vec<Found> {
    let mut errors: Vec<Error> = Vec::new();
    let interrupts = |text: &str| {
        header(text).or_else(|| any_class(text)).is_some()
            || pattern!(r"^(?:Emitted '|\[cause\]|[}\]])").is_match(text)
    };
    for run in lines::runs(&join_wrapped(lines), |text| Some((None, frame(text)?)), interrupts) {
        let floor = errors.last().map_or(0, |error| error.end);
        let header = lines::header_before(lines, floor, run.lines.start, header).or_else(|| {
            lines::header_before(
                lines,
                floor.max(run.lines.start.saturating_sub(3)),
                run.lines.start,
                any_class,
            )
        });
        let header = uncaught_header(lines, floor, run.lines.start).or(header);
        let (start, mut cause) = header.unwrap_or((run.lines.start, Cause::default()));
        for line in lines.get(start + 1..run.lines.start).unwrap_or_default() {
            chain::extend_message(&mut cause.message, &line.text);
        }
        cause.frames = run.frames;
        let (text, indent) = (lines[start].text.as_str(), lines[start].indent);
        let previous = lines::text(lines, start.wrapping_sub(1));
        let is_cause = pattern!(r"^(?:\[cause\]|cause|(?i-u:caused by)):").is_match(text)
            || previous.starts_with("[errors]: [");
        match errors.last_mut() {
            Some(outer)
                if start < outer.closes_at
                    || start <= outer.end + 2
                        && (is_cause || previous.starts_with("Emitted '")) =>
            {
                if is_cause && (indent > outer.indent || start >= outer.closes_at || indent == 0) {
                    outer.chain.push(cause);
                    outer.indent = indent;
                }
                outer.end = run.lines.end;
                outer.closes_at =
                    outer.closes_at.max(closing_line(lines, outer.start, outer.end, "}"));
            }
            _ => {
                // An aggregate without a stack of its own is known by its list.
                let closes_at = match previous.starts_with("[errors]: [") {
                    true => closing_line(lines, start - 1, run.lines.end, "]"),
                    false => closing_line(lines, start, run.lines.end, "}"),
                };
                errors.push(Error {
                    chain: vec![cause],
                    start,
                    end: run.lines.end,
                    indent,
                    closes_at,
                });
            }
        }
    }
    let is_crash = |error: &Error| match &error.chain[0].reason {
        Some(reason) => !reason.ends_with("Warning") && reason != "Trace",
        None => error.chain[0].frames.len() > 1,
    };
    let found = |error: Error| {
        Found::new(chain::crash_of(error.chain.into_iter().rev()), error.start..error.end)
    };
    errors.into_iter().filter(is_crash).map(found).collect()
}

/// The header below the line of source that Node points at. The message may name other errors.
fn uncaught_header(lines: &[Line], floor: usize, first_frame: usize) -> Option<(usize, Cause)> {
    let carets = |text: &str| (!text.is_empty() && text.bytes().all(|c| c == b'^')).then_some(());
    let (above, ()) = lines::header_before(lines, floor, first_frame, carets)?;
    let at = (above + 1..first_frame).find(|at| !lines[*at].text.is_empty())?;
    let (text, message) = (lines[at].text.as_str(), &lines[at..first_frame]);
    let is_whole =
        lines::first(pattern!(r"^(?:\[cause\]|\[errors\]|Node\.js v|Emitted ')"), message)
            .is_none();
    Some((at, header(text).or_else(|| any_class(text)).filter(|_| is_whole)?))
}

/// Where the properties that open after an error's last frame are closed.
fn closing_line(lines: &[Line], start: usize, end: usize, mark: &str) -> usize {
    if !lines[end - 1].text.ends_with(['{', ',']) {
        return end;
    }
    let closes = |line: &Line| {
        line.text.starts_with(mark) && line.indent <= lines[start].indent
            || line.text.starts_with("Node.js v")
    };
    end + lines[end..].iter().take(PROPERTY_LINES).position(closes).unwrap_or(0)
}

/// A copy in which a wrapped frame is whole on its first line.
fn join_wrapped(lines: &[Line]) -> Vec<Line> {
    let mut joined: Vec<Line> =
        lines.iter().map(|line| Line { text: line.text.clone(), ..Line::default() }).collect();
    for at in
        (0..lines.len()).filter(|at| lines[*at].text == "at" || lines[*at].text.starts_with("at "))
    {
        let spaced = |text: &str| frame(text).map(|_| text.to_owned());
        if let Some((text, count)) = lines::rejoin(lines, at, spaced) {
            joined[at..at + count].iter_mut().for_each(|line| line.text.clear());
            joined[at].text = text;
        }
    }
    joined
}

/// The runtime gives up, as when its heap is full, and prints its native stack.
fn fatal_errors(lines: &[Line]) -> Vec<Found> {
    let read = |text: &str| {
        let call = groups(
            pattern!(r"^(\d+): (?:0x)?(\h{6,16})\b ?([^-].*?)?(?:\+(\d+))?(?: ?\[([^\[\]]+)\])?$"),
            text,
        )?;
        let place = Frame {
            address: call.hex(2),
            module: call.text(5),
            function_offset: call.offset(4),
            ..native::frame(call.str(3))
        };
        Some((call.number(1)?, place))
    };
    let found = |run: lines::Run| {
        let fatal = |text: &str| {
            groups(
                pattern!(r"FATAL ERROR: (.*)|^# +(Fatal .*|Assertion failed.*|Check failed.*)"),
                text,
            )
            .map(|fatal| fatal.string(1).or(fatal.string(2)))
        };
        let (start, message) =
            lines::header_before(lines, 0, run.lines.start, fatal).or_else(|| {
                let heading = lines::before(lines, run.lines.start, 2);
                lines::first(pattern!("- Native stack trace -"), heading)
                    .map(|_| (run.lines.start, None))
            })?;
        let reason = message
            .as_deref()
            .and_then(|text| text.rsplit(" - ").next())
            .map(|why| format!("FATAL ERROR: {why}"));
        Some(Found::new(
            Crash { reason, message, frames: run.frames, ..Crash::default() },
            start..run.lines.end,
        ))
    };
    lines::numbered_runs(lines, read).into_iter().filter_map(found).collect()
}
