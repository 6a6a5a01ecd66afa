//! Ways of looking through lines that several formats share.

use regex::Regex;

use crate::pattern::{Groups, groups};
use crate::wrapper::Line;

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
