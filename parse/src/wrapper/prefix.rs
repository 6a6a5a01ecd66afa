//! Learns what a logger puts before each line, strips it, and untangles mixed processes.
//!
//! Whatever stands before a recognisable line of a trace is a prefix. Each line that starts with
//! the same shape loses it.

use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash};

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::Line;
use super::shape::{self, Fit};
use crate::pattern::pattern;
use crate::time;

/// The bytes in the longest prefix.
pub const LONGEST: usize = 300;
/// How many lines of others may come between two lines of one trace.
const LONGEST_INTERRUPTION: usize = 50;

pub fn source_of(name: &impl Hash) -> u64 {
    FxBuildHasher.hash_one(name)
}

pub fn strip(mut lines: Vec<Line>) -> Vec<Line> {
    let learnt: Vec<Option<u64>> =
        lines.iter().map(|line| shape::before_trace(&line.text)).collect();
    // A shape that only ever opens a trace belongs to a record's first line, and is left there.
    let has_shape = |line: &Line, shape: u64| shape::fits(&line.text).any(|fit| fit.shape == shape);
    let is_repeated = |(at, shape): (usize, &Option<u64>)| {
        shape.filter(|shape| {
            lines.get(at + 1).is_none_or(|next| has_shape(next, *shape))
                || lines[..at].iter().rev().take(3).any(|above| has_shape(above, *shape))
                || learnt[at + 1..].iter().take(8).any(|next| *next == Some(*shape))
        })
    };
    let mut shapes: FxHashSet<u64> = learnt.iter().enumerate().filter_map(is_repeated).collect();
    for (at, line) in lines.iter().enumerate() {
        let is_new = |_: &u64| !shape::fits(&line.text).any(|fit| shapes.contains(&fit.shape));
        let shape = shape::below_heading(&lines, at).filter(is_new);
        shapes.extend(shape);
    }
    if !shapes.is_empty() {
        let fit =
            |line: &Line| shape::fits(&line.text).filter(|fit| shapes.contains(&fit.shape)).last();
        let fits: Vec<Option<Fit>> = lines.iter().map(fit).collect();
        strip_fits(&mut lines, &fits);
    }
    untangle(lines)
}

/// A prefix without its times and source lines: what is left may name a process.
fn name_in(prefix: &str) -> String {
    pattern!(r"\d+(?:[-/:.,T]\d+)+|\.\w+:\d+|\s+").replace_all(prefix, "").into_owned()
}

fn strip_fits(lines: &mut [Line], fits: &[Option<Fit>]) {
    let mut names = FxHashMap::<u64, (usize, FxHashSet<u64>)>::default();
    let mut named = Vec::with_capacity(lines.len());
    for (line, fit) in lines.iter().zip(fits) {
        named.push(fit.map(|fit| {
            let name = source_of(&name_in(&line.text[..fit.length]));
            let (count, distinct) = names.entry(fit.shape).or_default();
            *count += 1;
            distinct.insert(name);
            (fit, name)
        }));
    }
    let mut last: Option<(u64, String)> = None;
    for (line, named) in lines.iter_mut().zip(named) {
        match (named, &last) {
            (Some((fit, name)), _) => {
                // A number that changes on most lines counts them, and names nothing.
                let (count, distinct) = &names[&fit.shape];
                let name = if distinct.len() * 2 > *count { 0 } else { name };
                let prefix: String = line.text.drain(..fit.length).collect();
                if line.text.starts_with(' ') {
                    line.text.remove(0);
                }
                line.source = source_of(&(line.source, fit.shape, name));
                line.prefix = format!("{}{prefix}", line.prefix).into();
                last = Some((line.source, prefix));
            }
            (None, Some((source, prefix))) if !is_record_like(&line.text, prefix) => {
                line.source = *source
            }
            (None, _) => last = None,
        }
    }
}

/// Whether a line without a known prefix is another program's, and not the rest of the last line.
fn is_record_like(text: &str, last_prefix: &str) -> bool {
    let marks = |text: &str| -> Vec<char> {
        text.chars().filter(|c| !c.is_alphanumeric() && !" \t-_.".contains(*c)).take(2).collect()
    };
    let known = marks(last_prefix);
    time::opens_record(text) || (!known.is_empty() && marks(text).starts_with(&known))
}

/// Moves the lines that interrupt a source to after it.
fn untangle(lines: Vec<Line>) -> Vec<Line> {
    if lines.iter().all(|line| line.source == 0) {
        return lines;
    }
    let mut runs: Vec<Vec<Line>> = Vec::new();
    // The source and run of each recent line.
    let mut recent: VecDeque<(u64, usize)> = VecDeque::new();
    for line in lines {
        let reach = if line.source == 0 { 1 } else { LONGEST_INTERRUPTION };
        let known = recent.iter().take(reach).find(|(source, _)| *source == line.source);
        let run = known.map_or(runs.len(), |(_, run)| *run);
        if run == runs.len() {
            runs.push(Vec::new());
        }
        recent.truncate(LONGEST_INTERRUPTION);
        recent.push_front((line.source, run));
        runs[run].push(line);
    }
    runs.into_iter().flatten().collect()
}
