//! Tells quickly whether a block of lines matches a large pattern.
//!
//! Each step of an automaton waits for the one before it to come from memory. Running it on several
//! parts of the block at once lets those waits overlap.

use std::ops::Range;

use regex::Regex;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::{Input, hybrid::LazyStateID};

use crate::pattern::AUTOMATON_BYTES;

const LANES: usize = 4;

pub struct Skimmer {
    /// A match must lie within two lines.
    pattern: &'static Regex,
    /// Without it, or once it is full, the pattern itself answers.
    automaton: Option<(Cache, DFA)>,
}

impl Skimmer {
    pub fn new(pattern: &'static Regex) -> Self {
        // Clearing a full cache for one lane would spoil the states of the others.
        let config =
            DFA::config().cache_capacity(AUTOMATON_BYTES).minimum_cache_clear_count(Some(0));
        let no_groups = thompson::Config::new().which_captures(WhichCaptures::None);
        let dfa = DFA::builder().configure(config).thompson(no_groups).build(pattern.as_str());
        Self { pattern, automaton: dfa.ok().map(|dfa| (dfa.create_cache(), dfa)) }
    }

    pub fn is_match(&mut self, text: &str) -> bool {
        let answer =
            self.automaton.as_mut().and_then(|(cache, dfa)| search(dfa, cache, text.as_bytes()));
        answer.unwrap_or_else(|| {
            self.automaton = None;
            self.pattern.is_match(text)
        })
    }
}

/// Gives `None` if the cache is full.
fn search(dfa: &DFA, cache: &mut Cache, text: &[u8]) -> Option<bool> {
    let lanes = lanes(text);
    let mut states = [LazyStateID::default(); LANES];
    for (state, lane) in states.iter_mut().zip(&lanes) {
        *state = dfa.start_state_forward(cache, &Input::new(text).range(lane.clone())).ok()?;
    }
    let shortest = lanes.iter().map(Range::len).min()?;
    let parts = lanes.clone().map(|lane| &text[lane][..shortest]);
    let mut at = 0;
    while at < shortest {
        if !states.iter().any(LazyStateID::is_tagged) {
            at = follow_known(dfa, cache, &mut states, parts, at);
        }
        for (state, part) in states.iter_mut().zip(parts) {
            *state = dfa.next_state(cache, *state, part[at]).ok()?;
            if state.is_match() {
                return Some(true);
            }
        }
        at += 1;
    }
    for (mut state, lane) in states.into_iter().zip(lanes) {
        // A match shows one byte late.
        for &byte in &text[lane.start + shortest..text.len().min(lane.end + 1)] {
            state = dfa.next_state(cache, state, byte).ok()?;
            if state.is_match() {
                return Some(true);
            }
        }
        if lane.end == text.len() && dfa.next_eoi_state(cache, state).ok()?.is_match() {
            return Some(true);
        }
    }
    Some(false)
}

/// Steps all lanes for as long as that needs no new state and finds no match, and gives where it
/// stopped. That is the last byte at the latest.
fn follow_known(
    dfa: &DFA,
    cache: &Cache,
    states: &mut [LazyStateID; LANES],
    [a, b, c, d]: [&[u8]; LANES],
    start: usize,
) -> usize {
    let step = |state, byte| dfa.next_state_untagged(cache, state, byte);
    let (mut now, mut at) = (*states, start);
    while at + 1 < a.len() {
        let next =
            [step(now[0], a[at]), step(now[1], b[at]), step(now[2], c[at]), step(now[3], d[at])];
        if next[0].is_tagged() | next[1].is_tagged() | next[2].is_tagged() | next[3].is_tagged() {
            break;
        }
        (now, at) = (next, at + 1);
    }
    *states = now;
    at
}

/// Parts of about equal length. Each has whole lines, and shares its last with the next.
fn lanes(text: &[u8]) -> [Range<usize>; LANES] {
    let line_after =
        |at: usize| memchr::memchr(b'\n', &text[at..]).map_or(text.len(), |end| at + end + 1);
    let start = |lane: usize| if lane == 0 { 0 } else { line_after(text.len() * lane / LANES) };
    std::array::from_fn(|lane| start(lane)..line_after(start(lane + 1)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pattern::pattern;

    #[test]
    fn agrees_with_the_pattern_wherever_the_match_lies() {
        let pattern = pattern!(r"stack:\n0x|\bend$|(?m:^)\d+(?m:$)");
        let mut skimmer = Skimmer::new(pattern);
        for part in ["stack:\n0x", "stack:\n\n0x", "end", "bend", "end\n", "12", "12\n", ""] {
            for (before, after) in (0..40).flat_map(|before| [(before, 0), (before, 40 - before)]) {
                let text = format!("{}{part}{}", "line\n".repeat(before), "line\n".repeat(after));
                assert_eq!(skimmer.is_match(&text), pattern.is_match(&text), "{text}");
            }
        }
        assert!(skimmer.automaton.is_some());
    }
}
