//! Exceptions of .NET, Mono and Unity, in any language that the runtime is translated into.

use crash::{Cause, Frame};

use super::{Format, Found, chain, lines};
use crate::pattern::{groups, pattern};
use crate::wrapper::Line;

pub const FORMAT: Format = Format {
    name: "dotnet",
    starts: &[
        r"\b(?:at|bei|en|em|bij|konum:) [\w`<>+]+\.[\w`<>+.,|$\[\]]+ ?\(",
        r"[^ \t\n[:ascii:]]+:? [A-Z][\w`<>+]*\.[\w`<>+.,|$\[\]]+\(",
    ],
    phrases: &[r"\.(?:cs|vb|fs):", r"System\.[\w.]*Exception", r"Stack overflow\.", r"\) \+\d"],
    read,
};

/// Lines of something else that may stand between two frames.
const STRAY_LINES: usize = 3;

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
    traces.into_iter().filter_map(|trace| trace.finish(lines)).collect()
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
        let header = lines::header_before(lines, floor, first_frame, header);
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
        while at < lines.len() && strays <= STRAY_LINES + siblings.min(1) * 20 {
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
        crash.product = lines::first(pattern!(r"[:：>] ?([^:：>\\]+\.exe)$"), context)
            .and_then(|name| name.string(1));
        let is_uncaught = pattern!(r"(?i-u)unhandled exception").is_match(&self.label);
        Some(Found { is_uncaught, ..Found::new(crash, self.start..self.end) })
    }
}

/// Whether a rule ends an inner exception, and not the part of a stack before an `await`.
fn ends_inner(text: &str) -> bool {
    text.starts_with("---")
        && !text.starts_with("--->")
        && pattern!(r"inner|[Ii]ntern|内部|內部|내부|внутр|wewn|[İi]ç |vnit|[Bb]els|[Ss]isä|sisem|inre|indre|εσωτ").is_match(text)
}

/// The outermost exception of a header, and the label before it.
fn header(text: &str) -> Option<(String, Cause)> {
    let text = text.split("--->").next()?.trim_end();
    let named = pattern!(
        r"(?:^|[^\w.])((?:\w+\.)+[\w+]*Exception|[A-Z]\w+Exception)(?:`\d\S*)?(?: \([\w-]+\))?(?: ?[:：]|$)"
    );
    let start = match named.captures(text).and_then(|found| found.get(1)) {
        Some(name) if name.as_str() != "InnerException" => name.start(),
        _ => match groups(pattern!(r"^(Stack overflow|Process terminated|Fatal error)\.(.*)"), text) {
            Some(fatal) => return Some((String::new(), Cause { reason: fatal.string(1), message: fatal.string(2), frames: Vec::new() })),
            None => pattern!(r"^(Unhandled [Ee]xception[.:] |Inner ?Exception: |)(?:[A-Z]\w*\.)+[A-Z][\w+]*(?::|$)").captures(text)?.get(1)?.end(),
        },
    };
    let (label, rest) = text.split_at(start);
    Some((
        label.trim().to_owned(),
        exception(if label == "[" { rest.trim_end_matches(']') } else { rest })?,
    ))
}

/// `A.B.Class (0x80004005): message`
fn exception(text: &str) -> Option<Cause> {
    let named = groups(
        pattern!(
            r"^\s*(?:\(.*?#\d+\) )?(\w+(?:\.[\w+]+)+|\w+Exception)(?:`\d\S*?)?(?: \([\w-]+\))?(?: ?[:：](.*)|\s*$)"
        ),
        text,
    )?;
    Some(Cause { reason: named.string(1), message: named.string(2), frames: Vec::new() })
}

/// A frame and the number of lines that it takes. Its file may have been wrapped onto the next.
fn frame_at(lines: &[Line], at: usize) -> Option<(Frame, usize)> {
    let text = lines[at].text.as_str();
    let may_be_wrapped =
        pattern!(r"^(?:at|bei|en|em|[^ [:ascii:]]{1,2})(?:$| \S+\.\S)").is_match(text);
    let (frame, count) =
        if may_be_wrapped { lines::rejoin(lines, at, frame)? } else { (frame(text)?, 1) };
    let mut joined =
        lines[at..at + count].iter().fold(String::new(), |text, line| text + " " + &line.text);
    for more in (count..count + 3).take_while(|_| frame.line.is_none()) {
        let next = lines::text(lines, at + more);
        if next.is_empty()
            || self::frame(next).is_some()
            || header(next).is_some()
            || next.starts_with("--")
        {
            break;
        }
        joined = format!("{joined} {next}");
        if let Some((file, line)) = joined.split_once(')').and_then(|(_, tail)| source(tail)) {
            return Some((Frame { file: Some(file.into()), line: Some(line), ..frame }, more + 1));
        }
    }
    Some((frame, count))
}

/// `at A.B.Method(Int32 n) in C:\src\B.cs:line 12`, where all three words may be translated.
fn frame(text: &str) -> Option<Frame> {
    if !text.contains('(') {
        return None;
    }
    let call = pattern!(
        r"^(?:((?:at|bei|en|em|in|w|v|u|a|vid|ved|bij|kohteessa|konum:|a k\S+ helyen:|\?+:?|\S*[[:^ascii:]]\S*)) +)?",
        r"(?:\(wrapper [^)]*\) |(?:(?:async|static|new) )*(?:[\w.]+(?:<.*?>)?[?\[\]]* )??)",
        r"([\w<](?:[\w`<>+.,|$@:=/{}-]|\[[^()]*\])*) ?\(([^():=]*(?:\([^()]*\)[^():=]*)*)\)(.*)"
    );
    let call = groups(call, text)?;
    let (name, tail) = (call.str(2), call.str(4));
    let source = source(tail);
    let is_qualified = name.contains(['.', ':']) && !name.ends_with('.')
        || name.starts_with("lambda_method")
        || name.contains("Stub");
    let is_frame = match call.get(1) {
        Some(_) => {
            let is_tight = !text.contains(&format!("{name} ("))
                || call.str(3).is_empty()
                || !tail.is_empty()
                || text.contains("(wrapper");
            is_tight
                && (source.is_some()
                    || pattern!(r"^(?:$|[\[<+]|\S+$|\S+ (?:[A-Za-z]:|/))").is_match(tail))
        }
        // Unity, and ASP.NET's error page.
        None => {
            text.starts_with(name)
                && pattern!(r"^(?:\(at .*:\d+\)|\+\d+|in .*\.\w+:\d+)$").is_match(tail)
        }
    };
    let (file, line) = source.unzip();
    (is_qualified && is_frame && !name.starts_with(|c: char| c.is_ascii_digit())).then(|| Frame {
        file: file.map(Into::into),
        line: line.filter(|line| *line > 0),
        ..Frame::named(name)
    })
}

/// The file and line in what follows a frame's parameters.
fn source(tail: &str) -> Option<(&str, u32)> {
    let rooted = pattern!(
        r"(?:^|[ (])((?:[A-Za-z]:[\\/]|[\\/]).*\.\w+)(?: \S+)?[:,] ?[^\d:]{0,12}:? ?(\d+)\b"
    );
    let relative = pattern!(r"(?:^|[ (])[^ (\[]+ ([^<>\[\]]+\.\w+):[^\d:]{0,12}(\d+)\b");
    let place = groups(rooted, tail).or_else(|| groups(relative, tail))?;
    Some((place.get(1)?, place.number(2)?))
}
