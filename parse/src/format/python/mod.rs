//! Python's tracebacks, with their chains and exception groups.

mod line;
mod links;
pub mod pytest;
pub mod rich;

use crash::{Assertion, Cause, Frame};

use super::{Format, Found, chain, lines};
use crate::line::Line;
use crate::pattern::{groups, pattern};
use line::{asserted, exception, frame_at, is_link, without_gutter};

pub const FORMAT: Format = Format {
    name: "python",
    starts: &[
        r#"(?:\| +)?File \\?"[^"]+", line \d"#,
        r"(?:[|+] )?(?:Exception Group )?Traceback \(most recent",
    ],
    phrases: &[],
    read,
};

/// Lines of source that may follow a frame, or of message that may follow an exception.
const LONGEST_GAP: usize = 60;

fn read(lines: &[Line]) -> Vec<Found> {
    let mut found = Vec::new();
    let mut trace: Option<Trace> = None;
    for at in 0..lines.len() {
        let (indent, text) = without_gutter(&lines[at]);
        if trace
            .as_mut()
            .is_some_and(|trace| at - trace.end <= LONGEST_GAP && trace.take(lines, at))
        {
            continue;
        }
        let is_header = text.contains("(most recent call last)");
        if is_header || frame_at(lines, at).is_some() || is_link(text) {
            found.extend(trace.take().and_then(|trace| trace.finish(lines)));
            let mut new = Trace {
                start: at,
                end: at + 1,
                indent,
                is_healthy: is_header && !text.contains("Traceback")
                    || lines::text(lines, at.wrapping_sub(1)) == "Call stack:",
                ..Trace::default()
            };
            if is_link(text) {
                // An exception that was never raised has no traceback of its own.
                new.chain.extend(
                    lines::before(lines, at, 2).iter().find_map(|line| exception(&line.text)),
                );
                new.next = new.chain.len();
                new.state = State::Linked;
            } else if !is_header {
                new.take(lines, at);
            }
            trace = Some(new);
        }
    }
    found.extend(trace.and_then(|trace| trace.finish(lines)));
    found
}

#[derive(Default)]
struct Trace {
    /// Root cause first.
    chain: Vec<Cause>,
    /// Where in `chain` the exception being read goes.
    next: usize,
    /// Outermost first, as printed.
    frames: Vec<Frame>,
    /// That of the last frame.
    indent: usize,
    state: State,
    start: usize,
    end: usize,
    /// A stack that was logged for information.
    is_healthy: bool,
    /// The source of the root cause's last frame, if that is an assertion.
    assertion: Option<String>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    InFrames,
    AfterException,
    /// Another exception of the same crash comes next.
    Linked,
    /// Among the second and later members of a group, or past its closing rule.
    InSiblings {
        is_closed: bool,
    },
}

impl Trace {
    /// Whether the line is part of this trace, or at least starts no other.
    fn take(&mut self, lines: &[Line], at: usize) -> bool {
        let (indent, text) = without_gutter(&lines[at]);
        let is_header = text.contains("(most recent call last)");
        if let Some(rule) = groups(pattern!(r"^\+?(-\+)?-{8,}(?: (\S+) -+)?$"), text)
            .filter(|_| text.starts_with(['+', '-']) && lines[at].text.contains('+'))
        {
            self.state = match (self.state, rule.get(1)) {
                (State::AfterException, Some(_)) => {
                    // The first member is the cause of its group.
                    self.next = self.next.saturating_sub(1);
                    State::Linked
                }
                _ => State::InSiblings { is_closed: rule.get(2).is_none() },
            };
            self.end = at + 1;
            return true;
        }
        match self.state {
            State::InSiblings { is_closed: false } if lines[at].text.starts_with(['|', '+']) => {}
            // Another thread's record, or the rest of a line that was wrapped.
            State::InSiblings { is_closed: false }
                if !is_header && lines::text(lines, at + 1).starts_with(['|', '+']) => {}
            State::InSiblings { .. } => {
                (self.state, self.next) = (State::AfterException, self.chain.len());
                return self.take(lines, at);
            }
            State::AfterException if is_link(text) => self.state = State::Linked,
            // PyTorch quotes its worker's traceback in the message.
            State::AfterException if text.starts_with("Original Traceback") => {
                (self.state, self.next) = (State::InFrames, 0);
            }
            // A Java exception that came through Py4J, say.
            State::AfterException
                if at <= self.end + 1
                    && text.starts_with("at ")
                    && !lines::text(lines, at - 1).starts_with("Exception in thread") => {}
            State::AfterException => return !is_header && frame_at(lines, at).is_none(),
            State::Linked if is_header => self.state = State::InFrames,
            State::InFrames if is_header => return self.frames.is_empty(),
            State::InFrames | State::Linked => {
                return self.take_frame_or_exception(lines, at, indent, text);
            }
        }
        self.end = at + 1;
        true
    }

    fn take_frame_or_exception(
        &mut self,
        lines: &[Line],
        at: usize,
        indent: usize,
        text: &str,
    ) -> bool {
        if let Some(frame) = frame_at(lines, at) {
            self.frames.push(frame);
            if self.chain.is_empty() {
                let source = lines.get(at + 1).map(|line| without_gutter(line).1);
                self.assertion = source.and_then(asserted).map(Into::into);
            }
            (self.indent, self.state) = (indent, State::InFrames);
        } else if text.starts_with("[Previous line repeated") {
            let last = self.frames.len().saturating_sub(1);
            chain::repeat_cycle(&mut self.frames, last);
        } else if let Some(mut cause) =
            exception(text).filter(|cause| self.ends_with(cause, indent, lines, at))
        {
            cause.frames = self.frames.drain(..).rev().collect();
            self.chain.insert(self.next, cause);
            self.next += 1;
            self.state = State::AfterException;
        } else {
            return true;
        }
        self.end = at + 1;
        true
    }

    /// Whether the line is the exception, and neither source code nor another thread's output.
    fn ends_with(&self, cause: &Cause, indent: usize, lines: &[Line], at: usize) -> bool {
        let name = cause.reason.as_deref().unwrap_or_default();
        let is_typical = pattern!(r"(?:Error|Exception|Warning|Exit|Interrupt|Group|Iteration|NotExist|NotFound|[Tt]imeout|\.error)$").is_match(name);
        let more_frames = || {
            (at + 1..at + 3)
                .take_while(|at| !lines::text(lines, *at).contains("Traceback"))
                .any(|at| frame_at(lines, at).is_some())
        };
        if self.frames.is_empty() {
            return is_typical || self.state == State::Linked;
        }
        if is_typical {
            return indent <= self.indent;
        }
        let is_log_level = name.chars().all(|c| c.is_ascii_uppercase());
        let is_raised = lines::before(lines, at, 2).iter().any(|line| {
            line.text.strip_prefix("raise ").is_some_and(|raised| raised.contains(name))
        });
        let is_class = name.contains('.')
            || name.ends_with("error")
            || name.starts_with(char::is_uppercase)
            || is_raised;
        // Without indents, the line below a frame may be its source.
        let is_no_source = at > self.end || name.contains('.') && cause.message.is_some();
        let is_outdented = indent < self.indent || self.indent == 0 && indent == 0 && is_no_source;
        is_outdented && is_class && !is_log_level && !more_frames()
    }

    fn finish(mut self, lines: &[Line]) -> Option<Found> {
        if !self.frames.is_empty() {
            self.frames.reverse();
            // AWS Lambda prints the exception above its traceback.
            let above = lines::text(lines, self.start.wrapping_sub(1)).strip_prefix("[ERROR] ");
            let cause = above.and_then(exception).unwrap_or_default();
            self.chain.insert(self.next, Cause { frames: self.frames, ..cause });
        }
        let mut crash = chain::crash_of(self.chain);
        if let Some(it) =
            self.assertion.filter(|_| crash.reason.as_deref() == Some("AssertionError"))
        {
            crash.annotations.insert(Assertion::ANNOTATION.into(), it);
        }
        let thread = lines::first(
            pattern!(r"Exception in thread (.*):$"),
            lines::before(lines, self.start, 1),
        );
        crash.thread_name = thread.and_then(|thread| thread.string(1));
        let is_dump = crash.reason.is_none()
            && lines::first(pattern!(r"(?i-u)^#? ?thread"), lines::before(lines, self.start, 1))
                .is_some();
        // The interpreter's own traceback has no prefix, and runs from the top of the program.
        let is_uncaught =
            crash.stacks().any(|frames| {
                frames.last().is_some_and(|frame| frame.function.as_deref() == Some("<module>"))
            }) && !crate::time::opens_record(lines::text(lines, self.start.wrapping_sub(1)));
        (!self.is_healthy && !is_dump && !crash.frames.is_empty())
            .then(|| Found { is_uncaught, ..Found::new(crash, self.start..self.end) })
    }
}
