//! Joins lines that a console broke at its right edge, or a mail program between words.
//!
//! Both need a sign that the whole text was wrapped. Without one, each format joins what it can
//! by its own grammar.

use std::ops::RangeInclusive;

use rustc_hash::FxHashSet;

use crate::format::{line_start, starts_line};
use crate::line::Line;
use crate::pattern::pattern;
use crate::time;

const NARROWEST_CONSOLE: usize = 60;
const MAIL_WIDTHS: RangeInclusive<usize> = 60..=80;
/// The letters in a word that is not unusually long.
const WORD: usize = 12;
/// Lines that a mail program may make of one frame.
const FRAME_LINES: usize = 12;

pub fn join_full_lines(lines: Vec<Line>) -> Vec<Line> {
    let Some(edge) = right_edge(&lines) else { return lines };
    let mut joined: Vec<Line> = Vec::new();
    let mut is_open = false;
    for line in lines {
        let is_full = width(&line) == edge && !is_ruled(&line.text);
        match joined.last_mut() {
            Some(last) if is_open && !starts_line(&line.text) && !is_debugger_note(&line.text) => {
                last.text.push_str(&line.text)
            }
            _ => joined.push(line),
        }
        is_open = is_full;
    }
    joined
}

/// The greatest width, if different lines have it and are followed by what looks like their rest.
fn right_edge(lines: &[Line]) -> Option<usize> {
    let edge = lines.iter().map(width).max().filter(|edge| *edge >= NARROWEST_CONSOLE)?;
    let is_rest = |next: &Line| {
        !next.text.is_empty()
            && !next.text.starts_with("  ")
            && !next.text.starts_with('\t')
            && !is_debugger_note(&next.text)
            && !time::opens_record(&next.text)
            && !line_start().is_match(&next.text)
    };
    // The rows of a table, and the frames of a recursion, differ only in their numbers.
    let words = |line: &Line| line.text.replace(|c: char| c.is_ascii_hexdigit(), "");
    let broken: FxHashSet<String> = lines
        .iter()
        .zip(&lines[1..])
        .filter(|(line, next)| width(line) == edge && width(next) < edge && is_rest(next))
        .filter(|(line, next)| !is_ruled(&line.text) && !starts_alike(line, next))
        .map(|(line, _)| words(line))
        .collect();
    let is_usual = matches!(edge, 79 | 80 | 100 | 119 | 120 | 132);
    let is_cut_frame = |text: &String| !is_balanced(text) && !text.ends_with(',');
    let evidence =
        broken.len() + usize::from(is_usual) + usize::from(broken.iter().any(is_cut_frame));
    // A mail program breaks between words, so most of its lines stop just short of the edge.
    let broken_at = |widths: RangeInclusive<usize>| {
        let pairs = lines.iter().zip(&lines[1..]);
        pairs.filter(|(line, next)| widths.contains(&width(line)) && is_rest(next)).count()
    };
    (evidence >= 3 && broken_at(edge - WORD..=edge - 1) < broken_at(edge..=edge)).then_some(edge)
}

/// Joins the rest of a frame to it, in text that was filled to the width of a mail.
pub fn join_filled_lines(lines: Vec<Line>) -> Vec<Line> {
    let width = |line: &Line| line.indent + width(line);
    let edge = lines.iter().filter(|line| line.text.contains(' ')).map(width).max();
    let Some(edge) = edge.filter(|edge| MAIL_WIDTHS.contains(edge)) else { return lines };
    let did_not_fit = |at: usize| {
        let word = lines[at].text.split(' ').next().unwrap_or_default();
        at > 0 && lines[at].indent == 0 && width(&lines[at - 1]) + 2 + word.len() > edge
    };
    let sign =
        |frame: &str, at: usize| did_not_fit(at).then(|| sign_of_break(frame, &lines[at].text))?;
    let signs = (1..lines.len()).filter_map(|at| sign(&lines[at - 1].text, at));
    if signs.map(|sign| sign as usize).sum::<usize>() < Evidence::Sure as usize {
        return lines;
    }
    let (mut joined, mut start) = (Vec::<Line>::new(), 0);
    for (at, line) in lines.iter().enumerate() {
        match joined.last_mut() {
            Some(last) if at - start < FRAME_LINES && sign(&last.text, at).is_some() => {
                last.text = format!("{} {}", last.text, line.text);
            }
            _ => {
                joined.push(line.clone());
                start = at;
            }
        }
    }
    joined
}

/// How much a pair of lines counts towards showing that the whole text was filled.
#[derive(Clone, Copy)]
enum Evidence {
    Possible = 0,
    Likely = 1,
    Sure = 2,
}

/// Whether `text` is the rest of `frame`.
fn sign_of_break(frame: &str, text: &str) -> Option<Evidence> {
    let is_opening =
        pattern!(r"^(?:at|\d+:(?: +0x\h+ -)?|(?:#\d+|@|\d+:) +0x\h+|#\d+ +pc \w+|[CV] +\[\S+\])$")
            .is_match(frame);
    let is_complete = pattern!(r"\[0x\h+\]$|[)\]]:$|(?i-u:trace|crashed):$|^STACK_TEXT");
    let is_other = pattern!(r"^(?:$|\((?:gdb|lldb)\)|Thread |WARNING|SUMMARY|---|\.\.\.|@ \.)");
    if !(is_opening || starts_line(frame))
        || is_complete.is_match(frame)
        || is_other.is_match(text)
        || starts_line(text)
        || time::opens_record(text)
    {
        return None;
    }
    let is_unfinished = pattern!(r"(?: in| at| as|[+,@=])$");
    let is_tail = pattern!(
        r"^(?:[/(+@]|<\h{8}|\[(?:0x|[A-Za-z]:|inlined|opt)|[A-Za-z]:\\|\.\./|(?:at |in )?\S+:\d+$|const\b)"
    );
    if frame == "at" || !is_balanced(frame) || is_unfinished.is_match(frame) {
        Some(Evidence::Sure)
    } else if pattern!(r":\d+$| from \S+$").is_match(frame) {
        None
    } else if is_opening || is_tail.is_match(text) {
        Some(Evidence::Likely)
    } else {
        let is_numbered = pattern!(r"^(?:[\d#@*]|frame |[CV] ).*[^)]$").is_match(frame);
        (is_numbered && !text.ends_with(':')).then_some(Evidence::Possible)
    }
}

/// A program that draws a rule or a box fills the console's width on purpose.
fn is_ruled(text: &str) -> bool {
    pattern!(r"(?:={4}|_{4}|_ _ _ ?|[│╮╯] *)$").is_match(text)
}

/// The rest of a line does not repeat its prefix.
fn starts_alike(line: &Line, next: &Line) -> bool {
    line.text.get(..WORD).is_some_and(|start| next.text.starts_with(start))
}

fn is_debugger_note(text: &str) -> bool {
    ["No symbol table", "No locals", "(gdb)"].iter().any(|note| text.starts_with(note))
}

fn width(line: &Line) -> usize {
    line.text.chars().count()
}

fn is_balanced(text: &str) -> bool {
    text.matches('(').count() == text.matches(')').count()
        && text.matches('[').count() == text.matches(']').count()
        && text.matches('"').count().is_multiple_of(2)
}
