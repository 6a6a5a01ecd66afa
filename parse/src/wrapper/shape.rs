//! The *shape* of a prefix: its words and punctuation, with every number and log level blanked.

use std::hash::{Hash, Hasher};

use rustc_hash::FxHasher;

use crate::format;
use crate::line::Line;
use crate::pattern::pattern;

/// The bytes in the longest prefix.
pub const LONGEST: usize = 300;
/// The lines below a heading that are searched for its prefix.
const LINES_BELOW: usize = 5;

/// The start of a line that has a certain shape.
#[derive(Clone, Copy)]
pub struct ShapeFit {
    pub shape: u64,
    pub length: usize,
    /// Tells the log levels apart that the shape leaves out.
    pub level: u64,
}

/// What stands before a typical line of a trace.
pub fn before_trace(text: &str) -> Option<ShapeFit> {
    let (before, trace) = text.split_at(format::line_start().find(text)?.start());
    // A sentence can mention a place, as in `failed at a.B.c(B.java:1)`, or follow another.
    let is_mention = trace.starts_with("at ") && pattern!(r" [a-z]+,? $").is_match(before);
    if is_mention || before.ends_with("; ") {
        return None;
    }
    let length = before.trim_end().len();
    fits(text).find(|fit| fit.length == length)
}

/// Windows' reports and lists of addresses have no typical line. Their prefix is what their
/// heading has in common with the lines below it.
pub fn below_heading(lines: &[Line], at: usize) -> Option<ShapeFit> {
    let heading = lines[at].text.as_str();
    let is_entry = format::entries_below(heading)?;
    // A word in common may be that of a label, and a lone number that of a frame.
    let ends_prefix = |fit: &ShapeFit| {
        let (prefix, rest) = heading.split_at(fit.length);
        (!prefix.trim_end_matches('Z').ends_with(char::is_alphabetic)
            || prefix.rsplit(' ').next().is_some_and(is_level))
            && rest.starts_with([' ', '\t'])
    };
    let in_common = |line: &Line| {
        let pairs = fits(heading).zip(fits(&line.text)).skip(1);
        let same = pairs.take_while(|(above, below)| above.shape == below.shape);
        let (above, below) = same.filter(|(above, _)| ends_prefix(above)).last()?;
        is_entry(line.text[below.length..].trim())
            .then_some(ShapeFit { level: below.level, ..above })
    };
    let found: Vec<ShapeFit> =
        lines[at + 1..].iter().take(LINES_BELOW).filter_map(in_common).collect();
    let is_repeated =
        |fit: &&ShapeFit| found.iter().filter(|other| other.shape == fit.shape).count() > 1;
    found.iter().filter(is_repeated).max_by_key(|fit| fit.length).copied()
}

/// The prefix of a list of addresses that has no heading: three entries close together have it.
pub fn before_addresses(lines: &[Line], at: usize) -> Option<ShapeFit> {
    let may_be_entry = |row: &&Line| {
        row.text.len() < 2 * LONGEST && pattern!(r"0x\h+[)\]]?\s*$").is_match(&row.text)
    };
    let first = lines.get(at).filter(may_be_entry)?;
    let mut below = lines[at + 1..].iter().take(LINES_BELOW).filter(may_be_entry);
    let mut prefixes = [first, below.next()?, below.next()?].into_iter().map(|row| {
        let fit = before_address(&row.text)?;
        // In a dump of registers, `r8:` and `r9:` have one shape but not one name.
        Some((fit, name_in(&row.text[..fit.length])))
    });
    let (fit, name) = prefixes.next()??;
    prefixes
        .all(|other| other.is_some_and(|other| other.0.shape == fit.shape && other.1 == name))
        .then_some(fit)
}

/// A prefix has a time or a bar, and does not end in a sentence such as `mapped at`.
fn before_address(text: &str) -> Option<ShapeFit> {
    let is_record = crate::time::opens_record(text) || text.contains(" | ");
    fits(text).take_while(|_| is_record).find(|fit| {
        let (prefix, rest) = text.split_at(fit.length);
        let word = prefix.rsplit(' ').next().unwrap_or_default();
        rest.starts_with([' ', '\t'])
            && (is_level(word) || pattern!(r"(?:[:\]|)-]|\dZ?)$").is_match(word))
            && !rest.split_whitespace().next().is_some_and(is_level)
            && format::is_address(rest.trim())
    })
}

/// A prefix without its times, level and source lines: what is left may name a process.
pub fn name_in(prefix: &str) -> String {
    let timeless = pattern!(r"\d+(?:[-/:.,T]\d+)+|\.\w+:\d+").replace_all(prefix, "");
    timeless.split(|c: char| !c.is_alphanumeric()).filter(|word| !is_level(word)).collect()
}

/// Logcat's levels are single letters.
pub fn is_level(word: &str) -> bool {
    let levels = [
        "trace", "debug", "info", "notice", "warn", "warning", "err", "error", "severe", "crit",
        "critical", "fatal", "dbg", "inf", "wrn", "ftl",
    ];
    matches!(word, "V" | "D" | "I" | "W" | "E" | "F")
        || levels.iter().any(|level| level.eq_ignore_ascii_case(word))
}

/// The shape of `text` up to the end of each word and punctuation mark.
pub fn fits(text: &str) -> impl Iterator<Item = ShapeFit> {
    let (mut hasher, mut levels, mut length) = (FxHasher::default(), FxHasher::default(), 0);
    std::iter::from_fn(move || {
        let rest = text[length..].trim_start();
        let word = rest.len() - rest.trim_start_matches(char::is_alphanumeric).len();
        let token = &rest[..word.max(rest.chars().next()?.len_utf8())];
        let is_number = token.bytes().any(|byte| byte.is_ascii_digit());
        let shown = if is_level(token) {
            token.hash(&mut levels);
            "level"
        } else if is_number {
            "0"
        } else {
            token
        };
        shown.hash(&mut hasher);
        length = text.len() - rest.len() + token.len();
        (length <= LONGEST).then(|| ShapeFit {
            shape: hasher.finish(),
            length,
            level: levels.finish(),
        })
    })
}
