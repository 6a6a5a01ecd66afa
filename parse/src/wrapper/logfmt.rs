//! A program that logs each line of another's output as a record of logfmt.

use super::{escapes, shape};
use crate::format::starts_line;
use crate::line::Line;
use crate::pattern::pattern;

/// Replaces such records by their messages, if one of them is a line of a trace.
pub fn open(mut lines: Vec<Line>) -> Vec<Line> {
    if lines.iter().filter_map(|line| parts(&line.text)).any(|(_, text)| starts_line(&text)) {
        for line in &mut lines {
            if let Some((before, text)) = parts(&line.text) {
                line.prefix = format!("{}{before}", line.prefix).into();
                line.text = text;
            }
        }
    }
    lines
}

/// The fields before the message, and the message. A record that holds a whole trace has none.
fn parts(text: &str) -> Option<(&str, String)> {
    let record = pattern!(r#"^(\w+=.*?) (?:msg|message)="((?:[^"\\]|\\.)*)"(?: |$)"#);
    let record =
        (record.is_match(text) && !text.contains(r"\n")).then(|| record.captures(text))??;
    let before = Some(record.get(1)?.as_str()).filter(|before| before.len() < shape::LONGEST)?;
    Some((before, escapes::unescape(record.get(2)?.as_str())))
}
