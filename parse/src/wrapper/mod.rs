//! Undoes what loggers, container runtimes and mail programs do to the lines of a trace.

mod csv;
mod escapes;
mod indented;
mod json;
mod layout;
mod logfmt;
mod mail;
mod markdown;
mod prefix;
mod records;
mod shape;
mod wrapping;

use crate::line::Line;
use crate::pattern::pattern;
use crate::text::clean;
use crate::{Error, Limits};

impl Line {
    /// One line for each line of `text`, which was held in this one.
    fn split<'a>(&'a self, text: &'a str) -> impl Iterator<Item = Line> {
        split_lines(text).map(|text| self.with(&clean(text)))
    }

    fn with(&self, text: &str) -> Line {
        Line { text: text.to_owned(), prefix: self.prefix.clone(), ..*self }
    }
}

/// The lines of a passage, with those of each trace next to each other.
pub fn unwrap(passage: &str, limits: &Limits) -> Result<Vec<Line>, Error> {
    let line = |(number, text)| Line { text: clean(text).into_owned(), number, ..Line::default() };
    let lines: Vec<Line> = split_lines(passage).enumerate().map(line).collect();
    let most = lines.len().saturating_add(limits.folded_lines);
    // A step leaves line ends in a line's text, and only this makes lines of them.
    let unfold = |lines: Vec<Line>, step: fn(&mut Line)| {
        let mut unfolded = Vec::with_capacity(lines.len());
        for mut line in lines {
            step(&mut line);
            if line.text.contains(['\n', '\r', '\x1b']) {
                let room = most.saturating_sub(unfolded.len()).saturating_add(1);
                unfolded.extend(line.split(&line.text).take(room));
            } else {
                unfolded.push(line);
            }
            if unfolded.len() > most {
                let most = limits.folded_lines as u64;
                return Err(Error::limit("", "folded_lines", most, "lines inside a line"));
            }
        }
        Ok(unfolded)
    };
    let lines = unfold(mail::decode_quoted_printable(layout::single_space(lines)), |_| {})?;
    let lines = wrapping::join_full_lines(mail::unquote(lines));
    let mut lines = unfold(records::open(lines), |_| {})?;
    lines = unfold(indented::gather(csv::open(lines)), |_| {})?;
    for _ in 0..NESTED_RECORDS {
        lines = unfold(lines, json::open)?;
    }
    let lines = prefix::strip(unfold(logfmt::open(lines), escapes::expand)?);
    let mut lines = layout::part_openings(lines);
    lines.retain(|line| !is_decoration(&line.text));
    lines.iter_mut().for_each(measure_indent);
    Ok(layout::drop_interruptions(wrapping::join_filled_lines(lines)))
}

/// A shipper's record can hold the platform's, which holds the program's.
const NESTED_RECORDS: usize = 3;

/// Splits at LF, CR LF and CR.
fn split_lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().flat_map(|line| line.split('\r'))
}

/// A Markdown fence or Jira's markup, on a line of its own, or what PowerShell says of a program's
/// first line of errors.
fn is_decoration(text: &str) -> bool {
    pattern!(
        r"^\s*(?:```+\w*|\{(?:code|noformat)[^}]*\})\s*$",
        r"|^\s*\+ (?:CategoryInfo|FullyQualifiedErrorId) +:|^\s*(?:.*\], )?RemoteException$"
    )
    .is_match(text)
}

fn measure_indent(line: &mut Line) {
    let blank = line.text.chars().take_while(|c| c.is_whitespace());
    line.indent = blank.map(|c| if c == '\t' { 4 } else { 1 }).sum();
    let mut text = line.text.trim().trim_matches('`').trim();
    // The quote that closes a field of several lines, as in CSV.
    if text.ends_with('"') && text.matches('"').count() == 1 {
        text = text.trim_end_matches('"');
    }
    if text.len() < line.text.len() {
        line.text = text.to_owned();
    }
}
