//! Which part of a stack a failure is about, when the stack holds a handler or an earlier panic.

use crash::{Crash, Frame};

/// Leaves out the handlers of signals among the first `most` frames, unless one of them failed.
pub fn failed<'a>(crash: &Crash, all: &'a [Frame], most: usize) -> &'a [Frame] {
    let Some(last) = all.iter().take(most).rposition(|frame| frame.signal) else { return all };
    let (handlers, interrupted) = (&all[..last], &all[last + 1..]);
    let Some(place) = assertion(crash) else { return interrupted };
    let asserts = |frames: &[Frame]| frames.iter().take(most).any(|it| is_named_in(place, it));
    let handler = handlers.split(|frame| frame.signal).find(|frames| asserts(frames));
    handler.filter(|_| !asserts(interrupted)).unwrap_or(interrupted)
}

/// The words before a failed assertion, which end in its function.
pub fn assertion(crash: &Crash) -> Option<&str> {
    Some(crash.message.as_deref()?.split_once(": Assertion `")?.0)
}

/// C gives the function's name, and C++ its whole declaration.
fn is_named_in(place: &str, frame: &Frame) -> bool {
    frame.function.as_deref().is_some_and(|name| {
        let declared = |before| place.contains(&format!("{before}{name}("));
        place.ends_with(&format!(" {name}")) || [' ', '*', '&'].into_iter().any(declared)
    })
}

/// A deferred function of Go may panic above an earlier panic. A dump has the last one's text,
/// while a log starts with the first one's.
pub fn last_panic<'a>(crash: &Crash, frames: &'a [Frame]) -> &'a [Frame] {
    let name = |at: usize| frames[at].function.as_deref().unwrap_or_default();
    let mut panics = (0..frames.len()).filter(|at| name(*at) == "runtime.gopanic");
    let (Some(last), Some(earlier)) = (panics.next(), panics.next()) else { return frames };
    // An error of the runtime that the program raises is one that it recovered and passes on.
    let is_runtimes = crash.message.as_deref().is_some_and(|it| it.starts_with("runtime error"));
    let is_passed_on = is_runtimes && !name(last + 1).starts_with("runtime.");
    if crash.format == "go" || is_passed_on { frames } else { &frames[..earlier] }
}
