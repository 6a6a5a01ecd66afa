//! Rust's panics and backtraces.

use crash::{Crash, Frame};

use super::{Format, Found, chain, lines, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};

pub const FORMAT: Format = Format {
    name: "rust",
    starts: &[
        r"[Ss]tack backtrace:",
        r"\d+: +0x\h+ -(?: |$)",
        r"(?:^|\s)\d{1,3}: <?[a-z_]\w*::[\w<{]",
        r"thread '[^']*' (?:\(\d+\) )?(?:panicked at|has overflowed)",
    ],
    phrases: &[
        r"panicked at ",
        r"at \S+\.rs:\d",
        r"\d: <?\w+::\w",
        r"The application panicked|memory allocation of \d",
    ],
    read,
};

/// Lines of message between a panic and its backtrace.
const MESSAGE_LINES: usize = 60;

fn read(lines: &[Line]) -> Vec<Found> {
    let mut found: Vec<Found> = Vec::new();
    // The last panic, while it has only the place that its header gave.
    let mut awaits_stack = false;
    let mut at = 0;
    while at < lines.len() {
        if pattern!(r"^(?:panic in a destructor|thread panicked while panicking)")
            .is_match(&lines[at].text)
        {
            drop_second_panic(&mut found);
        }
        let last = found.last_mut().filter(|last| at - last.lines.end.min(at) <= MESSAGE_LINES);
        if let Some(crash) = panic(lines, at) {
            let is_aftermath = crash.message.as_deref().is_some_and(|text| {
                pattern!(r"^panic in a (?:function that cannot|destructor)").is_match(text)
            });
            match last.filter(|_| is_aftermath) {
                Some(last) => last.lines.end = at + 1,
                None => {
                    found.push(Found::new(crash, at..at + 1));
                    awaits_stack = true;
                }
            }
        } else if let Some((frames, end)) = backtrace(lines, at) {
            let follows_panic = |last: &&mut Found| {
                awaits_stack || lines[last.lines.end - 1].text.contains("panicked at")
            };
            match last.filter(follows_panic) {
                Some(last) => {
                    if awaits_stack {
                        last.crash.frames = frames;
                    }
                    last.lines.end = end;
                }
                None => {
                    let error = |text: &str| text.strip_prefix("Error: ").map(String::from);
                    let floor = found.last().map_or(0, |last| last.lines.end);
                    let (start, message) = lines::header_before(lines, floor, at, error).unzip();
                    let crash = Crash {
                        reason: message.as_ref().map(|_| "Error".into()),
                        message,
                        frames,
                        ..Crash::default()
                    };
                    found.push(Found::new(crash, start.unwrap_or(at)..end));
                }
            }
            // The error that was unwrapped may quote a stack, and the panic's own comes next.
            let mut below = lines[end..].iter().take(2);
            awaits_stack &= below.any(|line| line.text == "stack backtrace:")
                && lines::text(lines, at.wrapping_sub(1)) == "Stack backtrace:";
            at = end - 1;
        }
        at += 1;
    }
    found
}

/// A destructor that panics while the thread unwinds is part of the first panic.
fn drop_second_panic(found: &mut Vec<Found>) {
    if let [.., first, second] = found.as_mut_slice()
        && first.crash.thread_name == second.crash.thread_name
        && second.lines.start <= first.lines.end + MESSAGE_LINES
    {
        first.lines.end = second.lines.end;
        found.pop();
    }
}

/// Until 1.73 the message came before the place, in quotes. Since then it follows on its own lines.
fn panic(lines: &[Line], at: usize) -> Option<Crash> {
    let text = lines[at].text.as_str();
    if let Some(failed) =
        groups(pattern!(r"(?:^|: )(memory allocation of \d+ bytes failed)$"), text)
    {
        let (reason, message) = (Some("out of memory".into()), failed.string(1));
        return Some(Crash { reason, message, ..Crash::default() });
    }
    let header = groups(
        pattern!(
            r"(?:thread '(.*?)' (?:\(\d+\) )?)?(?:panicked at ?(.*)|(has overflowed its stack))|^The application panicked"
        ),
        text,
    )?;
    let mut crash =
        Crash { reason: Some("panic".into()), thread_name: header.string(1), ..Crash::default() };
    if header.get(3).is_some() {
        crash.reason = Some("stack overflow".into());
        return crash.thread_name.is_some().then_some(crash);
    }
    let ends_message = |text: &str| {
        text.is_empty()
            || pattern!(r"^(?:note: |[Ss]tack backtrace:|thread '|\d+: )").is_match(text)
            || crate::time::opens_record(text)
    };
    let mut rest = Some(header.str(2).to_owned());
    for line in lines[at + 1..].iter().take(10).take_while(|line| !ends_message(&line.text)) {
        chain::extend_message(&mut rest, &line.text);
    }
    let rest = rest.unwrap_or_default();
    let rest = rest.trim();
    let old =
        groups(pattern!(r"(?s)^(?:'(.*)'[,:]|Message: (.*)\nLocation:)[ \n]([^\n]+?):(\d+)"), rest);
    let new = groups(pattern!(r"(?s)^([^\n]+?\.rs):(\d+)(?::\d+)?:?(.*)"), rest);
    let (message, file, line) = match (old, new) {
        (Some(old), _) => (old.string(1).or(old.string(2)), old.text(3), old.number(4)),
        (None, Some(new)) => (new.string(3), new.text(1), new.number(2)),
        (None, None) => {
            return crash
                .thread_name
                .is_some()
                .then(|| Crash { message: Some(rest.to_owned()), ..crash });
        }
    };
    Some(Crash { message, frames: vec![Frame { file, line, ..Frame::default() }], ..crash })
}

/// The frames of a backtrace whose first is on this line, and the line after its last.
fn backtrace(lines: &[Line], start: usize) -> Option<(Vec<Frame>, usize)> {
    let (mut depth, first) = numbered(&lines[start].text)?;
    let (mut frames, mut end) = (vec![first], start + 1);
    for (at, line) in lines.iter().enumerate().skip(start + 1) {
        let is_placed = lines::text(lines, at + 1).starts_with("at ");
        if let Some((next, frame)) = numbered(&line.text) {
            if next <= depth {
                break;
            }
            depth = next;
            frames.push(frame);
        } else if let (Some(place), Some(frame)) =
            (groups(pattern!(r"^at (.+?):(\d+)(?::\d+)?$"), &line.text), frames.last_mut())
        {
            (frame.file, frame.line) = (place.text(1), place.number(2));
        } else if at == end
            && is_placed
            && pattern!(r"^(?:- )?(?:<.*>|\w+)::[^ ]").is_match(&line.text)
        {
            // The function that the last one was inlined into has no number.
            let address = frames.last_mut().and_then(|inner| {
                inner.inline = true;
                inner.address
            });
            frames.push(Frame { address, ..symbol(line.text.trim_start_matches("- ")) });
        } else if pattern!(r"^\d+ [│>]|^⋮").is_match(&line.text) {
            // color-eyre shows the source around a frame.
        } else if at - end > 3 || line.text.contains("panicked at") {
            break;
        } else {
            continue;
        }
        end = at + 1;
    }
    native::mark_inlined(&mut frames);
    let is_announced =
        lines::first(pattern!(r"[Ss]tack backtrace:| BACKTRACE "), lines::before(lines, start, 2))
            .is_some();
    let is_path = |frame: &&Frame| {
        frame
            .function
            .as_deref()
            .is_some_and(|name| pattern!(r"^(?:<.*>|[a-z_]\w*)::[\w<{]").is_match(name))
    };
    let is_rust = frames.iter().filter(is_path).count() >= 2 && !lines[start].text.ends_with(']');
    (is_announced || is_rust).then_some((frames, end))
}

/// `12: name`, or in a full backtrace `12: 0x55d0 - name::h0123456789abcdef`.
fn numbered(text: &str) -> Option<(u32, Frame)> {
    let call = groups(pattern!(r"^(\d{1,4}):\s+(?:(0x\h+) - (.*)|([\w<].*))"), text)?;
    let name = call.get(3).or(call
        .get(4)
        .filter(|name| !name.starts_with("0x") && (name.contains("::") || !name.contains(' '))))?;
    Some((call.number(1)?, Frame { address: call.hex(2), ..symbol(name) }))
}

/// The newer mangling puts a hash after each crate's name: `core[1a2b3c4d5e6f7a8b]::fmt`.
fn symbol(name: &str) -> Frame {
    native::frame(&pattern!(r"\[\h{12,16}\]").replace_all(name, ""))
}
