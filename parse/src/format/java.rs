//! Exceptions of Java, Kotlin and the other languages of the JVM and Android.

use crash::{Cause, Frame, Os};

use super::{Format, Found, chain, lines};
use crate::pattern::{groups, pattern};
use crate::{time, wrapper::Line};

pub const FORMAT: Format = Format {
    name: "java",
    starts: &[r"at [\w$/@-]+\.[\w$./@<>-]+ ?\("],
    phrases: &[
        r"\.(?:java|kt|scala):\d+\)",
        r"Exception in thread ",
        r"FATAL EXCEPTION",
        r#""(?:method|methodName)": ?""#,
    ],
    read,
};

/// Lines of something else that may stand between two frames.
const STRAY_LINES: usize = 3;
/// Lines that a message may take.
const MESSAGE_LINES: usize = 200;
/// Shared frames are copied into this many causes at most.
const LONGEST_CHAIN: usize = 32;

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

#[derive(Default)]
struct Trace {
    /// Outermost first, as printed.
    chain: Vec<Cause>,
    /// The exception that frames now belong to.
    current: usize,
    start: usize,
    end: usize,
    thread: Option<String>,
    /// The exception was named in the middle of a line, so a better header may follow.
    is_tentative: bool,
    /// The stack of a thread in a thread dump.
    is_healthy: bool,
    /// The indent of the `Suppressed:` whose block is being skipped.
    suppressed: Option<usize>,
    in_message: bool,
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
        let trace = self.trace.get_or_insert_with(|| Trace::new(Cause::default(), at));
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
        let header = header(text, at);
        let yields = |trace: &Trace, new: &Trace| {
            let is_bare =
                trace.chain.len() == 1 && trace.thread.is_none() && trace.suppressed.is_none();
            is_record
                || new.thread.is_some()
                || trace.is_tentative
                || (is_bare && !new.is_tentative && new.names_exception())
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
        if trace.is_healthy || !(has_frames || is_uncaught) {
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

impl Trace {
    fn new(exception: Cause, at: usize) -> Self {
        Self { chain: vec![exception], start: at, end: at + 1, in_message: true, ..Self::default() }
    }

    fn names_exception(&self) -> bool {
        let reason = self.chain.first().and_then(|cause| cause.reason.as_deref());
        reason.is_some_and(|reason| pattern!(r"Exception|Error|Throwable").is_match(reason))
    }

    /// Takes a line that belongs to a trace and is no frame.
    fn take(&mut self, lines: &[Line], at: usize) -> bool {
        let line = &lines[at];
        if let Some(omitted) = groups(pattern!(r"^(?:\.\.\.|…) ?(\d+)? ?(more|common frames)?"), &line.text) {
            if omitted.get(2).is_some() {
                self.copy_shared_frames(omitted.number(1).unwrap_or_default());
            }
            self.in_message &= omitted.get(1).is_none();
        } else if line.text.starts_with("Suppressed: ") {
            self.suppressed = Some(self.suppressed.map_or(line.indent, |outer| outer.min(line.indent)));
            self.in_message = true;
        } else if let Some(link) = groups(pattern!(r"^(?:(Wrapped by|Caused):|(?i-u:Caused by|Nested exception(?: is)?|Root (?:cause|exception))(?::|$))(.*)"), &line.text) {
            let named = link.get(2).unwrap_or(lines::text(lines, at + 1));
            // A suppressed exception's own cause is indented as far as it is.
            let is_suppressed = self.suppressed.is_some_and(|indent| indent > 0 && line.indent >= indent);
            if named.contains("CIRCULAR REFERENCE") || self.is_healthy {
                return true;
            }
            if !is_suppressed {
                self.suppressed = None;
                self.current = if link.get(1).is_some() && self.chain.len() < LONGEST_CHAIN { 0 } else { self.chain.len() };
                let unnamed = || Cause { message: Some(named.to_owned()), ..Cause::default() };
                self.chain.insert(self.current, exception(named).unwrap_or_else(unnamed));
            }
            (self.in_message, self.is_tentative) = (true, false);
        } else if !pattern!(r"^(?:- (?:locked|waiting|parking|eliminated)|\(Coroutine |at .{0,8}\(Coroutine |\| |native: #)").is_match(&line.text) {
            return false;
        }
        self.end = at + 1;
        true
    }

    /// `... 4 more` stands for the last frames of the exception around this one.
    fn copy_shared_frames(&mut self, count: usize) {
        if let ([.., outer, inner], None) = (&mut self.chain[..=self.current], self.suppressed)
            && let Some(start) = outer.frames.len().checked_sub(count)
            && self.current < LONGEST_CHAIN
            && inner.frames.len() < outer.frames.len() + 1024
        {
            inner.frames.extend_from_slice(&outer.frames[start..]);
        }
    }
}

fn is_thread_of_dump(text: &str) -> bool {
    pattern!(
        r#"^"[^"]*"(?::$|.* (?:prio=|tid=|Id=|nid=|state=|RUNNABLE|WAITING|TIMED_WAITING|BLOCKED))|^#\d+ "[^"]*""#,
        r"|^java\.lang\.Thread\.State: |^Thread \d+(?: \(.*\):$|: \(state)|^Thread\[.*\]:?$|^\dXMTHREADINFO"
    )
    .is_match(text)
}

/// A line that names an exception, and so may open a trace.
fn header(text: &str, at: usize) -> Option<Trace> {
    if let Some(uncaught) = groups(pattern!(r#"Exception in thread "(.*?)":? *(.*)"#), text) {
        let exception = exception(uncaught.str(2)).unwrap_or_default();
        return Some(Trace {
            thread: uncaught.string(1),
            is_tentative: exception.reason.is_none(),
            ..Trace::new(exception, at)
        });
    }
    let opening = text.strip_prefix("Caused by: ").unwrap_or(text);
    if let Some(exception) = exception(opening).filter(|cause| {
        cause.reason.as_ref().is_some_and(|name| name.contains('.') || name.ends_with("Exception"))
    }) {
        return Some(Trace::new(exception, at));
    }
    let named = pattern!(
        r"((?:[a-z][\w$]*\.)+[A-Z][\w$]*(?:Exception|Error|Throwable|Failure)(?:\$[\w$]+)?|java\.lang\.(?:Exception|Error|Throwable))(?:$|[:(](.*))"
    );
    let named = groups(named, text)?;
    let exception = Cause { reason: named.string(1), message: named.string(2), frames: Vec::new() };
    Some(Trace { is_tentative: true, ..Trace::new(exception, at) })
}

/// `a.b.Class: message`
fn exception(text: &str) -> Option<Cause> {
    let named =
        groups(pattern!(r"^([A-Za-z_][\w$]*(?:\.[\w$]+)*)(?:$| ?:(.*)|( ?[({\[].*))"), text)?;
    Some(Cause {
        reason: named.string(1),
        message: named.string(2).or(named.string(3)),
        frames: Vec::new(),
    })
}

/// `at module/a.b.Class.method(File.java:12)`. A frame that could as well be .NET's or
/// JavaScript's counts only when it follows one that could not.
fn frame(text: &str, follows_frame: bool) -> Option<Frame> {
    if !text.contains('(') {
        return None;
    }
    let call = groups(
        pattern!(r"^(at\s+|[!*-] at |! )?([^ \t(:]+\.[^(:]+?)(?: \+ \d+)? ?\(([^()]*)[()]"),
        text,
    )?;
    let (name, place) = (call.str(2), call.str(3));
    let (file, line) = match place.rsplit_once(':') {
        Some((file, line)) if line.parse::<i64>().is_ok() => (file, Some(line)),
        _ => (place, None),
    };
    let is_nowhere =
        pattern!(r"(?:^|/)(?:Native Method|Unknown Source|Unknown|unavailable|<generated>)$")
            .is_match(file);
    let is_source =
        pattern!(r"\.(?:java|kts?|scala|groovy|gradle|cljc?|jsp|aj)$|^SourceFile$").is_match(file);
    let is_script = pattern!(r"\.(?:[cm]?js|ts|cs|go)$|:\d+$|^node:|^at ").is_match(file);
    let is_frame = match call.get(1) {
        Some(_) => {
            is_nowhere
                || is_source
                || (line.is_some() && !is_script)
                || (follows_frame && !is_script)
        }
        None => (is_nowhere || is_source && line.is_some()) && !name.contains(' '),
    };
    let file = file.rsplit('/').next().filter(|file| !file.is_empty() && !is_nowhere);
    is_frame.then(|| Frame {
        file: file.map(Into::into),
        line: line.and_then(|line| line.parse().ok()).filter(|line| *line > 0),
        ..Frame::named(without_module(name))
    })
}

/// Drops `loader/module@version/`, but not the `/0x1234` of a hidden class.
fn without_module(mut name: &str) -> &str {
    while let Some((module, rest)) = name.split_once('/')
        && !module.contains('$')
        && !rest.starts_with(|c: char| c.is_ascii_digit())
    {
        name = rest;
    }
    name
}
