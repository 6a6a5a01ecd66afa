//! Turns a chain of exceptions into one crash.

use crash::{Cause, Crash, Frame};

/// A message is a line or a few. Beyond this it is a document that a program quoted.
const MESSAGE_BYTES: usize = 2000;

/// `chain` starts at the root cause. If that has no stack, the nearest one stands in for it.
pub fn crash_of(chain: impl IntoIterator<Item = Cause>) -> Crash {
    let mut chain = chain.into_iter();
    let Cause { reason, message, mut frames } = chain.next().unwrap_or_default();
    let causes: Vec<Cause> = chain.collect();
    let mut notes = Vec::new();
    if let Some(wrapper) = causes.iter().find(|cause| frames.is_empty() && !cause.frames.is_empty())
    {
        frames.clone_from(&wrapper.frames);
        notes.push(
            "The root cause has no stack, so the frames are those of the exception around it."
                .into(),
        );
    }
    Crash { reason, message, frames, causes, notes, ..Crash::default() }
}

/// Adds a line to a message that has several.
pub fn extend_message(message: &mut Option<String>, line: &str) {
    match message {
        _ if line.is_empty() => {}
        None => *message = Some(line.to_owned()),
        Some(text) if text.len() < MESSAGE_BYTES => *text = format!("{text}\n{line}"),
        Some(_) => {}
    }
}

/// Cuts a message to a size fit to store and show.
pub fn shorten(message: &mut Option<String>) {
    if let Some(text) = message.as_mut().filter(|text| text.len() > MESSAGE_BYTES) {
        text.truncate(text.floor_char_boundary(MESSAGE_BYTES));
        text.push('…');
    }
}

/// Where a log prints a recursion once, three turns of it let an overflow be known by its cycle.
pub fn repeat_cycle(frames: &mut Vec<Frame>, start: usize) {
    let cycle = start.min(frames.len())..frames.len();
    frames.extend_from_within(cycle.clone());
    frames.extend_from_within(cycle);
}
