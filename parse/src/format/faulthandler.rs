//! What Python's `faulthandler` prints when the interpreter itself dies.

use crash::{Crash, Frame, Os, Thread};

use super::{Format, Found};
use crate::line::Line;
use crate::pattern::{groups, pattern};

pub const FORMAT: Format = Format {
    name: "python-faulthandler",
    starts: &[r#"File \\?"[^"]+", line \d+ in "#],
    phrases: &["Fatal Python error: ", "Windows fatal exception: "],
    read,
};

/// Lines between a header and the first thread, or between two threads.
const LONGEST_GAP: usize = 30;

#[derive(Default)]
struct Dump {
    found: Found,
    current: Option<usize>,
    is_timeout: bool,
}

fn read(lines: &[Line]) -> Vec<Found> {
    let mut dumps: Vec<Dump> = Vec::new();
    for (at, line) in lines.iter().enumerate() {
        let header = groups(
            pattern!(r"(Fatal Python error|Windows fatal exception): (.+)|^Timeout \(\d"),
            &line.text,
        );
        let thread = groups(
            pattern!(
                r"(?:(Current thread|Stack)|Thread)(?: 0x\h+)?(?: \[(.*)\])? \(most recent call first\)"
            ),
            &line.text,
        );
        let frame = groups(pattern!(r#"File "(.*)", line (\d+|\?+) in ([^"]+)"#), &line.text);
        if header.is_none() && thread.is_none() && frame.is_none() {
            continue;
        }
        if header.is_some()
            || dumps.last().is_none_or(|dump| at - dump.found.lines.end > LONGEST_GAP)
        {
            dumps.push(Dump { found: Found::new(Crash::default(), at..at), ..Dump::default() });
        }
        let Some(dump) = dumps.last_mut() else { continue };
        let crash = &mut dump.found.crash;
        dump.found.lines.end = at + 1;
        if let Some(header) = header {
            crash.reason = header.string(2);
            crash.os = header.str(1).starts_with("Windows").then_some(Os::Windows);
            dump.is_timeout = crash.reason.is_none();
        }
        if thread.is_some() || frame.is_some() && crash.threads.is_empty() {
            dump.current = dump
                .current
                .or(thread.as_ref().and_then(|thread| thread.get(1)).map(|_| crash.threads.len()));
            crash.threads.push(Thread {
                name: thread.and_then(|thread| thread.string(2)),
                ..Thread::default()
            });
        }
        if let (Some(frame), Some(thread)) = (frame, crash.threads.last_mut()) {
            thread.frames.push(Frame {
                file: frame.text(1),
                line: frame.number(2),
                ..Frame::named(frame.str(3))
            });
        }
    }
    dumps.into_iter().filter_map(finish).collect()
}

/// Several threads without a header were dumped on request.
fn finish(Dump { mut found, current, is_timeout }: Dump) -> Option<Found> {
    let crash = &mut found.crash;
    if is_timeout || crash.reason.is_none() && crash.threads.len() != 1 {
        return Found::snapshot(found.crash.threads, found.lines);
    }
    if let Some(index) = current.or((crash.threads.len() == 1).then_some(0)) {
        let thread = crash.threads.remove(index);
        (crash.frames, crash.thread_name) = (thread.frames, thread.name);
    }
    Some(found)
}
