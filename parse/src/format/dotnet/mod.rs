//! Exceptions of .NET, Mono and Unity, in any language that the runtime is translated into.

mod frame;
mod header;

use crash::Cause;

use super::{Format, Found, chain, lines};
use crate::line::Line;
use crate::pattern::pattern;
use frame::frame_at;
use header::{ends_inner, exception, header, header_above};

pub const FORMAT: Format = Format {
    name: "dotnet",
    starts: &[
        r"\b(?:at|bei|en|em|bij|konum:) [\w`<>+]+\.[\w`<>+.,|$\[\]]+ ?\(",
        r"\b[A-Za-z][\w`<>+]*[.:][\w`<>+.:]+ ?\([^()\n]*\) \(at ",
        r"(?:  |(?m:^))(?:in|w|v|vid|ved) [A-Z][\w`<>+]*\.[\w`<>+.,|$\[\]]+\(",
        r"[^ \t\n[:ascii:]]+:? [A-Z][\w`<>+]*\.[\w`<>+.,|$\[\]]+\(",
        r"Unhandled [Ee]xception[.:] [A-Z]\w*\.[\w.]*Exception: ",
    ],
    phrases: &[
        r"\.(?:cs|vb|fs):(?:[^0-9]|\d+\)?(?:[\r\\#]|(?m:$)))",
        r"System\.[\w.]*Exception",
        r"Stack overflow\.|UnityEngine\.",
        r"\) (?:\+\d|\[0x\h+\] in )",
    ],
    read,
};

/// Lines of something else that may stand between two frames.
const STRAY_LINES: usize = 3;
/// The same inside an inner exception.
const DATA_LINES: usize = 24;

fn read(lines: &[Line]) -> Vec<Found> {
    let mut traces: Vec<Trace> = Vec::new();
    let mut at = 0;
    while at < lines.len() {
        if frame_at(lines, at).is_none() {
            at += 1;
            continue;
        }
        let floor = traces.last().map_or(0, |trace| trace.end);
        let trace = Trace::read(lines, floor, at);
        at = trace.end.max(at + 1);
        match traces.last_mut() {
            Some(last) if trace.start <= last.end + 2 && trace.is_inner() => last.join(trace, 0),
            Some(last) if trace.start <= last.end + 1 && trace.wraps(last) => {
                last.join(trace, last.chain.len())
            }
            _ => traces.push(trace),
        }
    }
    let mut found: Vec<Found> =
        traces.into_iter().filter_map(|trace| trace.finish(lines)).collect();
    let is_in_trace = |at: usize| {
        let next = found.partition_point(|found| found.lines.end <= at);
        found.get(next).is_some_and(|found| found.lines.start <= at + STRAY_LINES)
    };
    let alone = (0..lines.len()).filter(|at| !is_in_trace(*at));
    let alone: Vec<Found> = alone.filter_map(|at| without_stack(&lines[at].text, at)).collect();
    found.extend(alone);
    found
}

/// An exception that ends the program before its first method has no stack.
fn without_stack(text: &str, at: usize) -> Option<Found> {
    let named =
        text.strip_prefix("Unhandled exception. ").or(text.strip_prefix("Unhandled Exception: "))?;
    Some(Found::new(chain::crash_of([exception(named)?]), at..at + 1))
}

struct Trace {
    /// Root cause first.
    chain: Vec<Cause>,
    /// What stands before the exception's name.
    label: String,
    start: usize,
    end: usize,
}

impl Trace {
    fn read(lines: &[Line], floor: usize, first_frame: usize) -> Self {
        let header = header_above(lines, floor, first_frame);
        let (start, (label, outermost)) = header.unwrap_or((first_frame, Default::default()));
        let mut trace = Self { chain: vec![outermost], label, start, end: first_frame };
        for (index, line) in lines[start..first_frame].iter().enumerate() {
            let mut parts = line.text.split("--->");
            let more = parts
                .next()
                .filter(|text| index > 0 && !text.starts_with("--") && !text.ends_with(':'));
            if let (Some(more), Some(last)) = (more, trace.chain.last_mut()) {
                chain::extend_message(&mut last.message, more.trim());
            }
            // An arrow that ends a wrapped line leaves its exception for the next.
            trace.chain.extend(parts.filter_map(|part| {
                exception(if part.trim().is_empty() {
                    lines::text(lines, start + index + 1)
                } else {
                    part
                })
            }));
        }
        trace.chain.reverse();
        let without_frames =
            lines[start..first_frame].iter().filter(|line| ends_inner(&line.text)).count();
        trace.read_frames(lines, without_frames);
        trace
    }

    /// The root cause's frames come first, and a rule ends those of each inner exception.
    fn read_frames(&mut self, lines: &[Line], mut current: usize) {
        let (mut at, mut strays, mut siblings) = (self.end, 0, 0_usize);
        // A stack overflow prints its cycle once, between two rules.
        let mut cycle = lines::first(pattern!("^Repeat"), lines::before(lines, at, 2)).map(|_| 0);
        // An inner exception may list its data before the rule that ends it.
        let is_nested =
            |trace: &Self, current, siblings| siblings > 0 || current + 1 < trace.chain.len();
        while at < lines.len()
            && strays <= if is_nested(self, current, siblings) { DATA_LINES } else { STRAY_LINES }
        {
            let text = lines[at].text.as_str();
            let last = self.chain.len() - 1;
            let frames = &mut self.chain[current.min(last)].frames;
            let mut count = 1;
            if pattern!(r"^-+> \(.*#\d+\)").is_match(text) {
                // The other exceptions of an aggregate, each of which ends with `<---`.
                siblings += 1;
            } else if let Some((frame, length)) = frame_at(lines, at) {
                frames.extend((siblings == 0).then_some(frame));
                count = length;
            } else if pattern!(r"^Repeat(?:ed)? \d+ times:").is_match(text) {
                (cycle, count) = (Some(frames.len()), 2.min(lines.len() - at));
            } else if text.starts_with("-----") {
                let Some(start) = cycle.take() else { break };
                chain::repeat_cycle(frames, start);
            } else if text.starts_with("---") || text.starts_with("<---") {
                current += usize::from(siblings == 0 && ends_inner(text));
            } else if siblings == 0 && header(text).is_some() {
                break;
            } else {
                strays += 1;
                at += 1;
                continue;
            }
            at += count;
            siblings = siblings.saturating_sub(lines::text(lines, at - 1).matches("<---").count());
            (self.end, strays) = (at, 0);
        }
    }

    /// Programs that walk the chain themselves print `Inner exception:` before each cause.
    fn is_inner(&self) -> bool {
        pattern!(r"(?i-u)inner ?exception|caused by").is_match(&self.label)
    }

    /// The Event Log and ASP.NET's error page print each exception alone, the root cause first.
    fn wraps(&self, inner: &Self) -> bool {
        let is_bare = self.label.ends_with([':', '：'])
            && self.chain.iter().all(|cause| cause.message.is_none());
        self.label == "[" && inner.label == "["
            || is_bare && self.label == inner.label
            || self.label.starts_with("Rethrow as")
    }

    fn join(&mut self, other: Self, at: usize) {
        self.chain.splice(at..at, other.chain);
        self.end = other.end;
    }

    fn finish(self, lines: &[Line]) -> Option<Found> {
        let mut crash = chain::crash_of(self.chain);
        let has_source = crash.frames.iter().any(|frame| frame.file.is_some());
        if crash.reason.is_none() && crash.frames.len() < 2 && !has_source {
            return None;
        }
        let context = lines::before(lines, self.start, 6);
        // Unity adds a stack to every message that a game logs.
        let logger = pattern!(r"^UnityEngine\.Debug:Log(?:Warning)?(?:Format)? ?\(");
        if logger.is_match(&lines[self.start].text) {
            return None;
        }
        crash.product = lines::first(pattern!(r"[:：>] ?([^:：>\\]+\.exe)$"), context)
            .and_then(|name| name.string(1));
        let is_uncaught = pattern!(r"(?i-u)unhandled exception").is_match(&self.label);
        Some(Found { is_uncaught, ..Found::new(crash, self.start..self.end) })
    }
}
