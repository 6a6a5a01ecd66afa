//! Exceptions of Java, Kotlin and the other languages of the JVM and Android.

mod exception;
mod frame;
mod header;
mod trace;

use crash::{Cause, Frame, Os};

use super::{Format, Found, chain, lines};
use crate::line::Line;
use crate::pattern::pattern;
use crate::time;
pub use frame::frame;
use header::{header, is_thread_of_dump};
use trace::Trace;

pub const FORMAT: Format = Format {
    name: "java",
    starts: &[r"at [\w$/@-]+\.[\w$./@<>-]+ ?\("],
    phrases: &[
        // Not in the middle of a line, where loggers name their own place.
        r##"\.(?:java|kt|scala):\d+\)\s*(?:[\r\\#"<]|(?m:$))"##,
        r"Exception in thread ",
        r"FATAL EXCEPTION",
        // A thread dump lists many threads without frames before its deadlocks.
        r" os_prio=",
        r#""(?:method|methodName)": ?""#,
    ],
    read,
};

/// Lines of something else that may stand between two frames.
const STRAY_LINES: usize = 3;
/// Lines that a message may take.
const MESSAGE_LINES: usize = 200;

fn read(lines: &[Line]) -> Vec<Found> {
    let mut reader = Reader { lines, found: Vec::new(), trace: None };
    let mut at = 0;
    while at < lines.len() {
        at += reader.step(at);
    }
    reader.finish();
    reader.found
}

struct Reader<'a> {
    lines: &'a [Line],
    found: Vec<Found>,
    trace: Option<Trace>,
}

impl Reader<'_> {
    /// Gives the number of lines that were read.
    fn step(&mut self, at: usize) -> usize {
        let line = &self.lines[at];
        if let Some(trace) = &self.trace
            && at - trace.end > if trace.in_message { MESSAGE_LINES } else { 2 * STRAY_LINES }
        {
            self.finish();
        }
        let is_open = self.trace.as_ref().is_some_and(|trace| !trace.in_message && trace.end == at);
        let whole = || frame(&line.text, is_open).map(|frame| (frame, 1));
        let wrapped = || lines::rejoin(self.lines, at, |text| frame(text, false));
        let may_be_wrapped = line.text == "at" || line.text.starts_with("at ");
        if let Some((frame, count)) = whole().or_else(|| may_be_wrapped.then(wrapped)?) {
            self.add_frame(frame, at, count);
            return count;
        }
        if !line.text.is_empty()
            && !self.trace.as_mut().is_some_and(|trace| trace.take(self.lines, at))
        {
            self.other_line(at);
        }
        1
    }

    fn add_frame(&mut self, frame: Frame, at: usize, count: usize) {
        let strays = |trace: &Trace| {
            self.lines[trace.end..at].iter().filter(|line| !line.text.is_empty()).count()
        };
        if self.trace.as_ref().is_some_and(|trace| !trace.in_message && strays(trace) > STRAY_LINES)
        {
            self.finish();
        }
        let above = lines::text(self.lines, at.wrapping_sub(1));
        // Minecraft's report prints parts of its stack again, one in each section.
        let is_part = above == "Stacktrace:" && !self.found.is_empty();
        let trace = self.trace.get_or_insert_with(|| Trace {
            is_healthy: is_part
                || pattern!(r"\b(?:RUNNABLE|(?:TIMED_)?WAITING|BLOCKED)\b").is_match(above),
            ..Trace::new(exception::any_class(above), at)
        });
        // Crashlytics goes on with the other threads, each under its name.
        if !trace.in_message && above.ends_with(':') && !above.contains(['.', '(']) {
            trace.suppressed = trace.suppressed.or(Some(0));
        }
        let is_marker =
            frame.function.as_deref().is_some_and(|name| name.starts_with("_COROUTINE."));
        if trace.suppressed.is_none() && !is_marker {
            trace.chain[trace.current].frames.push(frame);
        }
        (trace.end, trace.in_message) = (at + count, false);
    }

    fn other_line(&mut self, at: usize) {
        let text = self.lines[at].text.as_str();
        let is_record = time::opens_record(text);
        let waiting = self.trace.as_mut().filter(|trace| trace.in_message);
        if is_thread_of_dump(text)
            && waiting.as_ref().is_none_or(|trace| {
                trace.is_healthy || !text.starts_with('"') || text.contains("prio=")
            })
        {
            self.finish();
            self.trace = Some(Trace { is_healthy: true, ..Trace::new(Cause::default(), at) });
            return;
        }
        let (header, above) = (header(text, at), lines::text(self.lines, at.wrapping_sub(1)));
        let yields = |trace: &Trace, new: &Trace| {
            let is_bare =
                trace.chain.len() == 1 && trace.thread.is_none() && trace.suppressed.is_none();
            // Mail can break a header after its class, and a message can start with another.
            let is_cut = trace.names_exception() && trace.end == at && above.ends_with(':');
            is_record
                || new.thread.is_some()
                || trace.is_tentative
                || (is_bare && !is_cut && !new.is_tentative && new.names_exception())
        };
        match (waiting, header) {
            (Some(trace), header) if header.as_ref().is_none_or(|new| !yields(trace, new)) => {
                if is_record {
                    (trace.is_tentative, trace.in_message) = (true, at - trace.end < STRAY_LINES);
                } else if trace.suppressed.is_none() {
                    chain::extend_message(&mut trace.chain[trace.current].message, text);
                }
            }
            (_, Some(new)) => {
                self.finish();
                self.trace = Some(new);
            }
            (_, None) => {}
        }
    }

    fn finish(&mut self) {
        let Some(trace) = self.trace.take() else { return };
        let context = lines::before(self.lines, trace.start, 3);
        let fatal =
            lines::first(pattern!(r"FATAL EXCEPTION(?: IN SYSTEM PROCESS)?: (.*)"), context);
        let has_frames = trace.chain.iter().any(|cause| !cause.frames.is_empty());
        let is_uncaught = (trace.thread.is_some() || fatal.is_some()) && trace.names_exception();
        if trace.is_healthy {
            return self.found.push(Found::healthy(trace.start..trace.end));
        }
        if !(has_frames || is_uncaught) {
            return;
        }
        let mut crash = chain::crash_of(trace.chain.into_iter().rev());
        crash.thread_name = trace.thread.or_else(|| fatal.as_ref()?.string(1));
        crash.os = fatal.map(|_| Os::Android);
        crash.product = lines::first(pattern!(r"Process: ([\w.]+)\S*, PID"), context)
            .and_then(|process| process.string(1));
        self.found.push(Found { is_uncaught, ..Found::new(crash, trace.start..trace.end) });
    }
}
