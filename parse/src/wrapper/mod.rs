//! Undoes what loggers, container runtimes and mail programs do to the lines of a trace.

mod escapes;
mod json;
mod mail;
mod prefix;
mod records;
mod wrapping;

use crate::pattern::pattern;
use crate::text::clean;

/// A line as the crashing program printed it.
#[derive(Clone, Debug, Default)]
pub struct Line {
    /// Without white space at either end, once [`unwrap`] is done.
    pub text: String,
    /// The columns of white space that came before `text`.
    pub indent: usize,
    /// What the wrappers put before the text. It often holds the time.
    pub prefix: String,
    /// Tells the processes and streams of a log apart. It is 0 where the log does not.
    pub source: u64,
    /// How many times a mail has quoted the line.
    pub quoted: usize,
    /// The line of the passage that this came from, counted from 0.
    pub number: usize,
}

impl Line {
    /// One line for each line of `text`, which was held in this one.
    fn split(&self, text: &str) -> Vec<Line> {
        let part =
            |text: &str| Line { text: text.to_owned(), prefix: self.prefix.clone(), ..*self };
        split_lines(&clean(text)).map(part).collect()
    }
}

/// The lines of a passage, with those of each trace next to each other.
pub fn unwrap(passage: &str) -> Vec<Line> {
    let line = |(number, text)| Line { text: clean(text).into_owned(), number, ..Line::default() };
    let lines = split_lines(passage).enumerate().map(line).collect();
    let lines = mail::decode_quoted_printable(lines);
    let lines = mail::unquote(lines);
    let lines = wrapping::join_full_lines(lines);
    let lines = records::open(lines);
    let lines = lines.into_iter().flat_map(json::open).flat_map(escapes::expand).collect();
    let mut lines = prefix::strip(lines);
    lines.retain(|line| !is_decoration(&line.text));
    lines.iter_mut().for_each(measure_indent);
    lines
}

/// Splits at LF, CR LF and CR.
fn split_lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().flat_map(|line| line.split('\r'))
}

/// A Markdown fence or Jira's markup, on a line of its own.
fn is_decoration(text: &str) -> bool {
    text.contains(['`', '{'])
        && pattern!(r"^\s*(?:```+\w*|\{(?:code|noformat)[^}]*\})\s*$").is_match(text)
}

fn measure_indent(line: &mut Line) {
    let blank = line.text.chars().take_while(|c| c.is_whitespace());
    line.indent = blank.map(|c| if c == '\t' { 4 } else { 1 }).sum();
    let text = line.text.trim();
    let text = text.trim_start_matches("```").trim_end_matches("```").trim();
    if text.len() < line.text.len() {
        line.text = text.to_owned();
    }
}
