//! Ways of looking through lines that several formats share.

use std::ops::Range;

use crash::Frame;
use regex::Regex;

use crate::line::Line;
use crate::pattern::{Groups, groups};
use crate::time;

/// The text of a line, or nothing past the end.
pub fn text(lines: &[Line], at: usize) -> &str {
    lines.get(at).map_or("", |line| &line.text)
}

/// The first match in any of `lines`.
pub fn first<'a>(regex: &Regex, lines: &'a [Line]) -> Option<Groups<'a>> {
    lines.iter().find_map(|line| groups(regex, &line.text))
}

/// Up to `count` lines that end before `at`.
pub fn before(lines: &[Line], at: usize, count: usize) -> &[Line] {
    lines.get(at.saturating_sub(count)..at).unwrap_or_default()
}

/// Reads a line that may have been wrapped onto the next few, between words or inside one.
/// Gives what `read` made of it, and the number of lines that it took.
pub fn rejoin<T>(
    lines: &[Line],
    at: usize,
    read: impl Fn(&str) -> Option<T>,
) -> Option<(T, usize)> {
    let (mut spaced, mut tight) = (text(lines, at).to_owned(), text(lines, at).to_owned());
    if let Some(value) = read(&spaced) {
        return Some((value, 1));
    }
    for count in 2..=4 {
        let next = text(lines, at + count - 1);
        if next.is_empty() || next.starts_with("at ") {
            break;
        }
        spaced = format!("{spaced} {next}");
        tight = if tight == "at" { spaced.clone() } else { tight + next };
        if let Some(value) = read(&tight).or_else(|| read(&spaced)) {
            return Some((value, count));
        }
    }
    None
}

/// Lines that a message may take between a header and the first frame.
const MESSAGE_LINES: usize = 60;

/// The nearest line before `at` that `read` accepts, within the same record of the log and not
/// before `floor`.
pub fn header_before<T>(
    lines: &[Line],
    floor: usize,
    at: usize,
    read: impl Fn(&str) -> Option<T>,
) -> Option<(usize, T)> {
    let mut records = 0;
    for index in (floor.max(at.saturating_sub(MESSAGE_LINES))..at).rev() {
        if let Some(header) = read(text(lines, index)) {
            return Some((index, header));
        }
        // Another thread may have logged a line in between.
        records += usize::from(time::opens_record(text(lines, index)));
        if records > 1 {
            break;
        }
    }
    None
}

/// From each line that `opens` to the next such line.
pub fn sections(lines: &[Line], opens: impl Fn(&str) -> bool) -> Vec<Range<usize>> {
    let starts: Vec<usize> = (0..lines.len()).filter(|at| opens(&lines[*at].text)).collect();
    let ends = starts.iter().copied().skip(1).chain([lines.len()]);
    starts.iter().zip(ends).map(|(start, end)| *start..end).collect()
}

/// Frames on consecutive lines, or nearly so.
pub struct Run {
    pub frames: Vec<Frame>,
    pub lines: Range<usize>,
}

/// Lines of something else that may stand between two frames of a run.
const STRAY_LINES: usize = 3;

/// The stacks in `lines`. `read` gives a frame, and its depth if the format numbers them. A stack
/// ends where the depth starts again, or without depths at a line that `interrupts`.
pub fn runs(
    lines: &[Line],
    read: impl Fn(&str) -> Option<(Option<u32>, Frame)>,
    interrupts: impl Fn(&str) -> bool,
) -> Vec<Run> {
    let mut runs: Vec<Run> = Vec::new();
    let (mut last_depth, mut strays) = (None, 0);
    for (at, line) in lines.iter().enumerate().filter(|(_, line)| !line.text.is_empty()) {
        let Some((depth, frame)) = read(&line.text) else {
            strays += if interrupts(&line.text) { STRAY_LINES + 1 } else { 1 };
            continue;
        };
        let goes_on = match (last_depth, depth) {
            (Some(last), Some(depth)) => {
                depth > last && (depth - last == 1 || strays <= STRAY_LINES)
                    || depth == last && strays == 0 && depth > 0
            }
            _ => strays <= STRAY_LINES,
        };
        match runs.last_mut().filter(|_| goes_on) {
            Some(run) => {
                run.frames.push(frame);
                run.lines.end = at + 1;
            }
            None => runs.push(Run { frames: vec![frame], lines: at..at + 1 }),
        }
        (last_depth, strays) = (depth, 0);
    }
    runs
}

/// The stacks of a format that numbers its frames.
pub fn numbered_runs(lines: &[Line], read: impl Fn(&str) -> Option<(u32, Frame)>) -> Vec<Run> {
    runs(lines, |text| read(text).map(|(depth, frame)| (Some(depth), frame)), |_| false)
}
