//! The *shape* of a prefix: its words and punctuation, with every number blanked.

use std::hash::{Hash, Hasher};

use rustc_hash::FxHasher;

use super::{Line, prefix::LONGEST};
use crate::format;
use crate::pattern::pattern;

/// The lines below a heading that are searched for its prefix.
const LINES_BELOW: usize = 5;

/// The start of a line that has a certain shape.
#[derive(Clone, Copy)]
pub struct Fit {
    pub shape: u64,
    pub length: usize,
}

/// The shape of what stands before a typical line of a trace.
pub fn before_trace(text: &str) -> Option<u64> {
    let (before, trace) = text.split_at(format::line_start().find(text)?.start());
    // A sentence can mention a place, as in `failed at a.B.c(B.java:1)`, or follow another.
    let is_mention = trace.starts_with("at ") && pattern!(r" [a-z]+,? $").is_match(before);
    if is_mention || before.ends_with("; ") {
        return None;
    }
    let length = before.trim_end().len();
    fits(text).find(|fit| fit.length == length).map(|fit| fit.shape)
}

/// Windows' reports and lists of addresses have no typical line. Their prefix is what their
/// heading has in common with the lines below it.
pub fn below_heading(lines: &[Line], at: usize) -> Option<u64> {
    let heading = lines[at].text.as_str();
    let is_entry = format::entries_below(heading)?;
    // A word in common may be that of a label, and a lone number that of a frame.
    let ends_prefix = |fit: &Fit| {
        let (prefix, rest) = heading.split_at(fit.length);
        !prefix.trim_end_matches('Z').ends_with(char::is_alphabetic)
            && rest.starts_with([' ', '\t'])
    };
    let in_common = |line: &Line| {
        let pairs = fits(heading).zip(fits(&line.text)).skip(1);
        let same = pairs.take_while(|(above, below)| above.shape == below.shape);
        let (above, below) = same.filter(|(above, _)| ends_prefix(above)).last()?;
        is_entry(line.text[below.length..].trim()).then_some(above)
    };
    let found: Vec<Fit> = lines[at + 1..].iter().take(LINES_BELOW).filter_map(in_common).collect();
    let is_repeated =
        |fit: &&Fit| found.iter().filter(|other| other.shape == fit.shape).count() > 1;
    found.iter().filter(is_repeated).max_by_key(|fit| fit.length).map(|fit| fit.shape)
}

/// The shape of `text` up to the end of each word and punctuation mark.
pub fn fits(text: &str) -> impl Iterator<Item = Fit> {
    let (mut hasher, mut length) = (FxHasher::default(), 0);
    std::iter::from_fn(move || {
        let rest = text[length..].trim_start();
        let word = rest.len() - rest.trim_start_matches(char::is_alphanumeric).len();
        let token = &rest[..word.max(rest.chars().next()?.len_utf8())];
        if token.bytes().any(|byte| byte.is_ascii_digit()) { "0" } else { token }.hash(&mut hasher);
        length = text.len() - rest.len() + token.len();
        (length <= LONGEST).then(|| Fit { shape: hasher.finish(), length })
    })
}
