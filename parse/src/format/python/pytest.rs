//! The failures that pytest reports, in its long and short layouts.

use crash::{Cause, Frame};

use super::line::{exception, is_link};
use super::links::{self, Traceback};
use crate::format::{Format, Found, chain};
use crate::line::Line;
use crate::pattern::{groups, pattern};

pub const FORMAT: Format = Format {
    name: "python",
    starts: &[r"_{3,} (?:[Tt]est|ERROR )", r"(?:_ ){8}"],
    phrases: &[r"\.py:\d+: (?:in [\w<]|\w*(?:Error|Exception))"],
    read,
};

/// Lines of source or locals between two parts of a traceback.
const LONGEST_GAP: usize = 300;

#[derive(Default)]
struct Failure<'a> {
    cause: Cause,
    start: Option<usize>,
    end: usize,
    /// The long layout names a function only in its source, above the place.
    function: Option<&'a str>,
    /// A line marked `E` was read, so the next frame in the short layout opens another failure.
    has_error: bool,
}

fn read(lines: &[Line]) -> Vec<Found> {
    let (mut tracebacks, mut failure) = (Vec::new(), Failure::default());
    let mut finish = |failure: &mut Failure| tracebacks.extend(std::mem::take(failure).finish());
    for (at, line) in lines.iter().enumerate() {
        let text = line.text.as_str();
        let place = groups(pattern!(r"^(\S+\.pyx?|<.+>):(\d+):(?: in (\S+)| (\w+))?$"), text);
        let is_title = pattern!(r"^(?:_{3,}|={3,}|-{3,}) \S").is_match(text);
        let is_next = failure.has_error && place.as_ref().is_some_and(|at| at.get(3).is_some());
        if is_title || is_next || is_link(text) || at - failure.end > LONGEST_GAP {
            finish(&mut failure);
            failure.end = at;
        }
        if let Some(place) = &place {
            let function = failure.function.take();
            let function = place.get(3).or(function).map(Into::into);
            let (file, line) = (place.text(1), place.number(2));
            failure.cause.frames.push(Frame { function, file, line, ..Frame::default() });
        } else if let Some(error) = text.strip_prefix("E ") {
            failure.add_error(error.trim());
        } else {
            let defined = || groups(pattern!(r"^(?:async )?def (\w+)"), text)?.get(1);
            failure.function = failure.function.or_else(defined);
            continue;
        }
        (failure.start, failure.end) = (failure.start.or(Some(at)), at + 1);
        // In the long layout the innermost place names the class, and ends the traceback.
        if let Some(class) = place.and_then(|place| place.string(4)) {
            failure.cause.reason.take_if(|reason| !reason.ends_with(&class));
            failure.cause.reason.get_or_insert(class);
            finish(&mut failure);
        }
    }
    finish(&mut failure);
    links::crashes(lines, tracebacks)
}

impl Failure<'_> {
    fn add_error(&mut self, text: &str) {
        let cause = &mut self.cause;
        self.has_error = true;
        if let Some(named) = exception(text).filter(|_| cause.reason.is_none()) {
            (cause.reason, cause.message) = (named.reason, named.message);
            return;
        }
        if text.starts_with("assert ") {
            cause.reason.get_or_insert_with(|| "AssertionError".into());
        }
        chain::extend_message(&mut cause.message, text);
    }

    fn finish(self) -> Option<Traceback> {
        let lines = self.start?..self.end;
        (self.has_error && !self.cause.frames.is_empty())
            .then_some(Traceback { cause: self.cause, lines })
    }
}
