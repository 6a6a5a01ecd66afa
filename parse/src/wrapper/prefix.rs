//! Learns what a logger puts before each line, strips it, and untangles mixed processes.
//!
//! Whatever stands before a recognisable line of a trace is a prefix. Each line that starts with
//! the same shape loses it.

use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash};

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::shape::{self, LONGEST, ShapeFit, name_in};
use crate::line::Line;
use crate::pattern::pattern;
use crate::time;

/// How many lines of others may come between two lines of one trace.
const LONGEST_INTERRUPTION: usize = 50;

pub fn source_of(name: &impl Hash) -> u64 {
    FxBuildHasher.hash_one(name)
}

pub fn strip(mut lines: Vec<Line>) -> Vec<Line> {
    let learnt = learn(&lines);
    if !learnt.is_empty() {
        let shapes: FxHashSet<u64> = learnt.iter().map(|(shape, _)| *shape).collect();
        // At another level the same program mostly goes on with its ordinary log.
        let fit = |line: &Line| {
            let is_known = |fit: &ShapeFit| {
                learnt.contains(&(fit.shape, fit.level))
                    || shapes.contains(&fit.shape) && is_of_trace(&line.text, fit.length)
            };
            shape::fits(&line.text).filter(is_known).last()
        };
        let fits: Vec<Option<ShapeFit>> = lines.iter().map(fit).collect();
        strip_fits(&mut lines, &fits);
    }
    untangle(lines)
}

/// The shape and level of each prefix that a trace has.
fn learn(lines: &[Line]) -> FxHashSet<(u64, u64)> {
    let found: Vec<Option<ShapeFit>> =
        lines.iter().map(|line| shape::before_trace(&line.text)).collect();
    // A shape that only ever opens a trace belongs to a record's first line, and is left there.
    let has_shape = |line: &Line, shape: u64| shape::fits(&line.text).any(|fit| fit.shape == shape);
    let is_repeated = |(at, fit): (usize, &Option<ShapeFit>)| {
        fit.filter(|ShapeFit { shape, .. }| {
            lines.get(at + 1).is_none_or(|next| has_shape(next, *shape))
                || lines[..at].iter().rev().take(3).any(|above| has_shape(above, *shape))
                || found[at + 1..].iter().take(8).flatten().any(|next| next.shape == *shape)
        })
    };
    let key = |fit: ShapeFit| (fit.shape, fit.level);
    let mut learnt: FxHashSet<_> =
        found.iter().enumerate().filter_map(is_repeated).map(key).collect();
    for (at, line) in lines.iter().enumerate() {
        let is_new = |_: &ShapeFit| !shape::fits(&line.text).any(|fit| learnt.contains(&key(fit)));
        let fit = shape::below_heading(lines, at).or_else(|| shape::before_addresses(lines, at));
        learnt.extend(fit.filter(is_new).map(key));
    }
    learnt
}

/// Whether what follows a prefix is indented, has an address, or heads or links a trace.
fn is_of_trace(text: &str, prefix_length: usize) -> bool {
    let rest = &text[prefix_length..];
    let part = pattern!(
        r"^(?:\s\s|\s?\t|\s*$)|^\s*(?:[\w$.]*(?:Error|Exception)\b|Caused by|\.\.\. \d|--->? |panic: ",
        r"|fatal error: |Unhandled [Ee]x|The above exception|During handling|[\w./*()%-]+\.\w+\(.*\)$)|0x\h{8}"
    );
    let start = &rest[..rest.floor_char_boundary(LONGEST)];
    part.is_match(start) || crate::format::clue().is_match(start)
}

fn strip_fits(lines: &mut [Line], fits: &[Option<ShapeFit>]) {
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
