//! Tidies the lines around a trace that has no prefix of its own.

use crate::format::{clue, line_start, starts_line};
use crate::line::Line;
use crate::pattern::pattern;
use crate::time;

/// Records that may stand between two frames.
const LONGEST_INTERRUPTION: usize = 50;

/// Undoes an empty line after every line, which CR CR LF and some web forms give.
pub fn single_space(mut lines: Vec<Line>) -> Vec<Line> {
    let is_double = lines.len() > 4
        && lines.windows(2).all(|pair| pair[0].text.is_empty() || pair[1].text.is_empty());
    if is_double {
        let mut is_extra = false;
        lines.retain(|line| {
            let is_kept = !(is_extra && line.text.is_empty());
            is_extra = is_kept;
            is_kept
        });
    }
    lines
}

/// A record of several lines has a prefix only on its first. That prefix gets a line of its own.
pub fn part_openings(lines: Vec<Line>) -> Vec<Line> {
    let mut parted = Vec::with_capacity(lines.len());
    let mut lines = lines.into_iter().peekable();
    while let Some(mut line) = lines.next() {
        let next = lines.peek().map(|next| next.text.as_str());
        if let Some(length) = next.and_then(|next| opening_length(&line.text, next)) {
            parted.push(line.with(&line.text[..length]));
            line.text.drain(..length);
        }
        parted.push(line);
    }
    parted
}

fn opening_length(text: &str, next: &str) -> Option<usize> {
    let syslog = pattern!(r"^\S{3,} +\d\d? \d\d:\d\d:\d\d \S+ [^ :]+: |^\d{4}-\S+T\S+ \S+ \S+\]: ");
    if let Some(header) = syslog.find(text) {
        return (!time::opens_record(next)).then_some(header.end());
    }
    let before = &text[..line_start().find(text)?.start()];
    let is_label = pattern!(r#"\w.*(?:[:\]>|-] |[:>"]|\s\s|\t)$"#).is_match(before);
    (is_label && starts_line(next)).then_some(before.len())
}

/// Drops what other threads logged in the middle of a trace.
pub fn drop_interruptions(lines: Vec<Line>) -> Vec<Line> {
    let is_frame = |line: &Line| line.text.starts_with("at ") && starts_line(&line.text);
    let is_chatter = |line: &Line| {
        line.indent == 0
            && pattern!(r"^(?:\[|[A-Z]?\d|[A-Z][a-z]{2} +\d)").is_match(&line.text)
            && time::opens_record(&line.text)
            && !pattern!(
                r"(?i-u)exception|error|fatal|severe|warn|fail|stack|trace|thread|signal|[$]"
            )
            .is_match(&line.text)
            && !clue().is_match(&line.text)
    };
    let mut kept: Vec<Line> = Vec::with_capacity(lines.len());
    for line in lines {
        let is_inside = line.indent > 0 || line.text.starts_with(['|', '+']);
        if is_inside && !time::opens_record(&line.text) || is_frame(&line) {
            let recent = kept.iter().rev().take(LONGEST_INTERRUPTION);
            let start = kept.len() - recent.take_while(|line| is_chatter(line)).count();
            let is_trace = |above: &Line| {
                is_frame(above)
                    || is_inside && !above.text.is_empty() && !time::opens_record(&above.text)
            };
            if start < kept.len() && kept[..start].last().is_some_and(is_trace) {
                kept.truncate(start);
            }
        }
        kept.push(line);
    }
    kept
}
