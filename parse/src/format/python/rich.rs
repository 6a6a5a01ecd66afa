//! The boxes that Rich draws around a traceback, as Typer and structlog show them.

use crash::{Cause, Frame};

use super::line::exception;
use super::links::{self, Traceback};
use crate::format::{Format, Found, lines};
use crate::line::Line;
use crate::pattern::{groups, pattern};

pub const FORMAT: Format = Format {
    name: "python",
    starts: &[r"(?:╭─|┌─|\+-)[─-]* Traceback \(most recent"],
    phrases: &["│ ❱ "],
    read,
};

const SIDES: [char; 2] = ['│', '|'];
/// The bytes of a frame's heading, however many rows it is folded onto.
const LONGEST_HEADING: usize = 1000;

fn read(lines: &[Line]) -> Vec<Found> {
    let is_top = |text: &str| pattern!(r"[─-] Traceback \(most recent.*[╮┐+]$").is_match(text);
    let boxes = lines::sections(lines, is_top).into_iter();
    links::crashes(lines, boxes.filter_map(|at| traceback(&lines[at.clone()], at.start)).collect())
}

fn traceback(lines: &[Line], start: usize) -> Option<Traceback> {
    let bottom = lines.iter().skip(1).position(|line| line.text.starts_with(['╰', '└', '+']));
    let rows = &lines[..bottom.map_or(lines.len(), |at| at + 1)];
    let frames = frames(rows);
    // A syntax error has a second box, with the line at fault.
    let mut below = lines.iter().enumerate().skip(rows.len() + 1).take(10);
    let (end, cause) = below
        .find_map(|(at, line)| Some((at + 1, exception(&line.text)?)))
        .or_else(|| {
            let last = rows.iter().rposition(|row| row.text.starts_with(SIDES))?;
            Some((last + 1, Cause::default()))
        })
        .filter(|_| !frames.is_empty())?;
    Some(Traceback { cause: Cause { frames, ..cause }, lines: start..start + end })
}

/// Each frame is headed `path:line in function`. Its source is indented, and its locals boxed.
fn frames(rows: &[Line]) -> Vec<Frame> {
    let (mut frames, mut heading) = (Vec::new(), String::new());
    for row in rows.iter().filter_map(|row| row.text.strip_prefix(SIDES)?.strip_prefix(' ')) {
        if row.starts_with([' ', '❱', '│', '|', '╭', '╰']) || heading.len() > LONGEST_HEADING
        {
            heading.clear();
            continue;
        }
        heading.push_str(row.trim_end_matches(SIDES).trim_end());
        let frame = if let Some(call) = groups(pattern!(r"^(.+):(\d+) ?in ?(\S+)$"), &heading) {
            Frame { file: call.text(1), line: call.number(2), ..Frame::named(call.str(3)) }
        } else if let Some(fileless) = groups(pattern!(r"^in (\S+):(\d+)$"), &heading) {
            Frame { line: fileless.number(2), ..Frame::named(fileless.str(1)) }
        } else {
            continue;
        };
        frames.push(frame);
        heading.clear();
    }
    frames
}
