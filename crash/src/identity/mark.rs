//! A logged crash's mark, by which it is known wherever it lies in whatever copy of its log.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::{Evidence, Hasher, is_default};
use crate::Crash;

/// The lines before a trace that two copies must both have.
const NEAR_LINES: usize = 3;
/// The lines that must agree as far as both copies have them.
pub const LEAD_UP_LINES: usize = NEAR_LINES + LINKS;
const LINKS: usize = 16;
const LINK_DIGITS: usize = 4;
/// Letters and digits of a lead-up that could hardly be another log's as well.
const TELLING_CHARS: usize = 24;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Mark {
    /// The trace, and its time stamp or the lines just before it.
    pub text: String,
    /// What a copy may lack, as a run of hashes: what stands before the stamp, or the earlier lines.
    #[serde(skip_serializing_if = "is_default")]
    pub setting: String,
    /// The lines just before a stamped record, as a run of hashes.
    #[serde(skip_serializing_if = "is_default")]
    pub before: String,
    /// Tells apart the traces of one log that are equal in all else.
    #[serde(skip_serializing_if = "is_default")]
    pub number: u32,
    /// Nothing but the trace itself tells it from another.
    #[serde(skip_serializing_if = "is_default")]
    pub is_bare: bool,
    /// It is in a piece that the agent cut from a log, so its number there is unknown.
    #[serde(skip_serializing_if = "is_default")]
    pub is_in_piece: bool,
}

impl Mark {
    pub fn fits(&self, other: &Self) -> bool {
        let is_in_place = match (self.is_in_piece, other.is_in_piece) {
            // The agent sends no crash twice.
            (true, true) => false,
            (false, false) => self.number == other.number,
            _ => true,
        };
        self.text == other.text && is_in_place && runs_agree(&self.setting, &other.setting)
    }

    pub fn has_other_lead_up(&self, other: &Self) -> bool {
        !runs_agree(&self.before, &other.before)
    }
}

fn runs_agree(a: &str, b: &str) -> bool {
    a.starts_with(b) || b.starts_with(a)
}

/// What tells a trace from an equal one.
pub enum Position<'a> {
    /// The report says itself, by its time or the id of its dump.
    Own(&'a str),
    /// The record's line from its time stamp on, and what a wrapper has put before that.
    Stamped { record: &'a str, wrapper: &'a str, lead_up: &'a [&'a str] },
    /// The trace's first line, and those between it and the trace before, the nearest first.
    After { first: &'a str, lead_up: &'a [&'a str] },
    /// Only the file's name.
    Named(&'a str),
}

/// Marks the crashes of one log, in their order.
pub struct Marker {
    is_piece: bool,
    /// The links that stand for all that came before the end of the last trace.
    history: String,
    is_history_telling: bool,
    is_at_start: bool,
    /// By text and setting: the next number for a setting that goes on from this one, and for
    /// exactly this one.
    numbers: HashMap<String, HashMap<String, (u32, u32)>>,
}

impl Marker {
    /// `name` is that of the upload.
    pub fn new(name: &str) -> Self {
        // The agent ends the name of each piece with `#` and a random number.
        let is_random = |end: &str| end.len() == 16 && end.bytes().all(|b| b.is_ascii_hexdigit());
        let is_piece = name.rsplit_once('#').is_some_and(|(_, end)| is_random(end));
        Self {
            is_piece,
            history: String::new(),
            is_history_telling: false,
            is_at_start: !is_piece,
            numbers: HashMap::new(),
        }
    }

    /// Part of the log has been passed over.
    pub fn skip(&mut self) {
        self.history.clear();
        (self.is_history_telling, self.is_at_start) = (false, false);
    }

    /// `crash` is as it was parsed, since symbols and labels can differ between two copies.
    pub fn mark(&mut self, crash: &Crash, position: Position, evidence: &mut Evidence) {
        let trace = evidence.ids.iter().fold(trace(crash), |hasher, id| hasher.number(*id));
        let mut history = trace.hex(LINK_DIGITS);
        let (mut setting, mut before) = (String::new(), String::new());
        let mut is_bare = false;
        let text = match position {
            Position::Own(text) => trace.text("own").text(text),
            Position::Named(name) => trace.text("named").text(name),
            Position::Stamped { record, wrapper, lead_up } => {
                before = lead_up.iter().take(NEAR_LINES + 1).map(|line| link(line)).collect();
                if !wrapper.is_empty() {
                    setting = Hasher::default().text(&squeezed(wrapper)).hex(2 * LINK_DIGITS);
                }
                history += &link(record);
                trace.text("stamped").text(&squeezed(record))
            }
            Position::After { first, lead_up } => {
                let lead_up = &lead_up[..lead_up.len().min(LEAD_UP_LINES)];
                let near = &lead_up[..lead_up.len().min(NEAR_LINES)];
                let links: String = lead_up.iter().map(|line| link(line)).collect();
                setting = links[near.len() * LINK_DIGITS..].to_owned() + &self.history;
                history = history + &links + &self.history;
                // So little at the start of a file is no copy of the middle of another.
                if self.is_at_start && near.len() < NEAR_LINES {
                    setting = link("");
                    history += &setting;
                }
                let chars = lead_up.iter().flat_map(|line| line.chars());
                let mut letters = chars.filter(|c| c.is_alphanumeric());
                is_bare = !self.is_history_telling && letters.nth(TELLING_CHARS - 1).is_none();
                let lines = std::iter::once(&first).chain(near);
                lines.fold(trace.text("after"), |hasher, line| hasher.text(&squeezed(line)))
            }
        };
        // A log that was cut in the middle of a trace has the rest of it, without its header.
        if self.is_at_start && crash.reason.is_none() {
            history.clear();
        }
        history.truncate(LINKS * LINK_DIGITS);
        setting.truncate(LINKS * LINK_DIGITS);
        (self.history, self.is_history_telling, self.is_at_start) = (history, !is_bare, false);
        let text = text.hex(24);
        let number = self.number(&text, &setting);
        evidence.mark =
            Some(Mark { text, setting, before, number, is_bare, is_in_piece: self.is_piece });
    }

    /// One more than that of any earlier trace that this could be taken for.
    fn number(&mut self, text: &str, setting: &str) -> u32 {
        let numbers = self.numbers.entry(text.to_owned()).or_default();
        let shorter = (0..setting.len()).step_by(LINK_DIGITS).map(|end| &setting[..end]);
        let of_shorter = shorter.clone().filter_map(|start| Some(numbers.get(start)?.0));
        let number = of_shorter.chain(numbers.get(setting).map(|next| next.1)).max().unwrap_or(0);
        for start in shorter {
            let next = numbers.entry(start.to_owned()).or_default();
            next.1 = next.1.max(number + 1);
        }
        numbers.insert(setting.to_owned(), (number + 1, number + 1));
        number
    }
}

fn trace(crash: &Crash) -> Hasher {
    let words = [&crash.reason, &crash.message, &crash.thread_name, &crash.product];
    let causes = crash.causes.iter().flat_map(|cause| [&cause.reason, &cause.message]);
    let mut hasher = Hasher::default().text(&crash.format);
    for text in words.into_iter().chain(causes) {
        hasher = hasher.text(&squeezed(text.as_deref().unwrap_or_default()));
    }
    for frame in crash.native_frames().chain(crash.causes.iter().flat_map(|cause| &cause.frames)) {
        for text in [&frame.module, &frame.function, &frame.file] {
            hasher = hasher.text(text.as_deref().unwrap_or_default());
        }
        let place = frame.offset.or(frame.address).or(frame.function_offset).unwrap_or_default();
        hasher = hasher.number(place.0).number(frame.line.unwrap_or(0).into());
    }
    let peer = crash.threads.first().and_then(|thread| thread.id).unwrap_or(0);
    hasher.number(peer).number(crash.fault_address.unwrap_or_default().0)
}

fn link(line: &str) -> String {
    Hasher::default().text(&squeezed(line)).hex(LINK_DIGITS)
}

/// Copying changes white space.
fn squeezed(text: &str) -> String {
    text.split_whitespace().collect()
}
