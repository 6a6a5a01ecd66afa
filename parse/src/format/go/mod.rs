//! Go's panics, fatal errors, race reports, and the stacks that loggers attach to errors.

mod hang;
mod profile;
mod stacks;

use crash::Crash;

use super::{Format, Found, lines};
use crate::line::Line;
use crate::pattern::{groups, pattern};
use stacks::{Goroutine, STRAY_LINES, goroutines};

pub const FORMAT: Format = Format {
    name: "go",
    starts: &[
        r"goroutine \d+ (?:gp=.*)?\[.*\]:",
        r"runtime stack:",
        r"\t\S+\.go:\d+(?: \+0x|$)",
        r"\S+\.go:\d+ \(0x",
    ],
    phrases: &[r"\.go:\d+(?: [+(]0x|\\n|\r?\n)", r"goroutine profile: total "],
    read,
};

struct Header {
    reason: String,
    message: Option<String>,
}

/// The goroutines of one failure, and its header with the line that has it.
type Dump = (Option<(usize, Header)>, Vec<Goroutine>);

fn read(lines: &[Line]) -> Vec<Found> {
    let mut dumps: Vec<Dump> = Vec::new();
    let mut floor = 0;
    for goroutine in goroutines(lines) {
        let start = goroutine.lines.start;
        let header = lines::header_before(lines, floor, start, header);
        let gap = start.saturating_sub(floor);
        floor = goroutine.lines.end;
        let is_raised_again = |first: &Goroutine| {
            first.thread.id == goroutine.thread.id
                && gap <= 2 * STRAY_LINES
                && lines[start - gap..start].iter().any(|line| line.text.contains(" [recovered"))
        };
        match dumps.last_mut() {
            // A handler logged the panic, and then let it end the program.
            Some((_, dump)) if dump.first().is_some_and(is_raised_again) => {
                dump.iter_mut().rev().take(1).for_each(|last| last.lines.end = floor)
            }
            Some((first, dump))
                if header.is_none() && continues(first.is_some(), dump, &goroutine, gap) =>
            {
                dump.push(goroutine)
            }
            _ => dumps.push((header, vec![goroutine])),
        }
    }
    let found = dumps.into_iter().filter_map(|(header, dump)| finish(lines, header, dump));
    found.chain(profile::read(lines)).collect()
}

fn continues(has_header: bool, dump: &[Goroutine], next: &Goroutine, gap: usize) -> bool {
    let Some(first) = dump.first() else { return false };
    let is_again = next.thread.id.is_some() && next.thread.id == first.thread.id;
    let is_logged_alone = dump.len() == 1
        && next.state == "running"
        && first.thread.id.is_some_and(|id| id > 0)
        && gap > 1;
    let reach = if has_header && first.thread.frames.is_empty() { 100 } else { 2 * STRAY_LINES };
    gap <= reach
        && !is_again
        && !is_logged_alone
        && (!next.state.is_empty() || gap <= 1 && first.state.is_empty())
}

fn header(text: &str) -> Option<Header> {
    if let Some(signal) = groups(pattern!(r"^(SIG[A-Z]+): (.*)|^Exception (0x\h{8}) "), text) {
        return Some(Header {
            reason: signal.string(1).or(signal.string(3))?,
            message: signal.string(2),
        });
    }
    if let Some(fatal) = groups(pattern!(r"fatal error: (.*)"), text) {
        return Some(Header {
            reason: format!("fatal error: {}", fatal.str(1)),
            message: fatal.string(1),
        });
    }
    if text.ends_with("WARNING: DATA RACE") {
        return Some(Header { reason: "data race".into(), message: None });
    }
    let panic = groups(
        pattern!(
            r"(?:^|[^\w./])(?i-u:panic)(?: serving \S+:|:| recovered:?|\b[^(.]*?:) ?(.*?)(?: \[recovered.*\])?$"
        ),
        text,
    )?;
    // The reason leaves out the indexes and lengths, which differ from crash to crash.
    let kind = groups(pattern!(r"runtime error: [a-z ]+"), panic.str(1));
    let reason = kind.map_or("panic".into(), |kind| format!("panic: {}", kind.str(0)));
    Some(Header { reason, message: panic.string(1) })
}

fn finish(
    lines: &[Line],
    mut header: Option<(usize, Header)>,
    mut dump: Vec<Goroutine>,
) -> Option<Found> {
    let (first_line, end) = (dump.first()?.lines.start, dump.last()?.lines.end);
    // A panic during a panic is printed below the first, which is the cause.
    while let Some(above) = header.as_ref().and_then(|(at, _)| at.checked_sub(1))
        && lines[above].text.starts_with("panic: ")
        && lines[above].indent < lines[above + 1].indent + usize::from(lines[above].indent > 0)
    {
        header = self::header(&lines[above].text).map(|header| (above, header));
    }
    dump.retain(|goroutine| !goroutine.thread.frames.is_empty());
    let is_requested = header.is_none()
        && dump.len() > 1
        && lines::first(
            pattern!(r"(?i-u)dump|SIGUSR|SIGQUIT"),
            lines::before(lines, first_line, 2),
        )
        .is_some();
    let start = header.as_ref().map_or(first_line, |(at, _)| *at);
    if is_requested || is_healthy(header.as_ref().map(|(_, header)| header), &dump) {
        dump.first().filter(|first| !first.state.is_empty())?;
        let crash = hang::on_request(dump)?;
        // SIGQUIT ends the process, and any other dump may be taken again.
        let ids = Vec::from_iter(crash.thread_id.filter(|_| header.is_none()));
        return Some(Found { ids, ..Found::live(crash, start..end) });
    }
    let is_asleep =
        header.as_ref().is_some_and(|(_, it)| it.reason.contains("all goroutines are asleep"));
    // The main goroutine stands for this deadlock, wherever it is listed.
    let main = dump.iter().position(|it| is_asleep && it.thread.id == Some(1));
    if let Some(main) = main {
        dump[..=main].rotate_right(1);
    }
    // The code of `kill` is zero, and that of C's `abort` is not.
    let is_killed = header.as_ref().is_some_and(|(_, it)| it.reason == "SIGABRT")
        && lines[start..first_line].iter().any(|line| line.text.ends_with(" sigcode=0"));
    let known = match (is_asleep, is_killed) {
        (true, _) => hang::all_asleep(&dump),
        (_, true) => hang::when_killed(&dump),
        _ => Crash::default(),
    };
    let mut dump = dump.into_iter().peekable();
    let Goroutine { mut thread, state, .. } = dump.next()?;
    // The runtime's own stack goes on in the goroutine that it was working for.
    if state == "runtime stack" || thread.id == Some(0) {
        let served = dump.next_if(|next| matches!(next.state.as_str(), "running" | "syscall"));
        thread.frames.extend(served.into_iter().flat_map(|served| served.thread.frames));
    }
    let (mut reason, message) = header.map(|(_, header)| (header.reason, header.message)).unzip();
    let signal =
        lines::first(pattern!(r"\[signal (\w+).* addr=(0x\h+)"), &lines[start..first_line]);
    if let (Some(reason), Some(signal)) = (&mut reason, &signal) {
        *reason = format!("{reason} ({})", signal.str(1));
    }
    let crash = Crash {
        reason,
        message: message.flatten(),
        fault_address: signal.and_then(|signal| signal.hex(2)),
        frames: thread.frames,
        threads: dump.map(|goroutine| goroutine.thread).collect(),
        ..known
    };
    Some(Found { thread_number: thread.id.filter(|_| is_asleep), ..Found::new(crash, start..end) })
}

/// Whether the goroutines were dumped on request.
fn is_healthy(header: Option<&Header>, dump: &[Goroutine]) -> bool {
    let Some(first) = dump.first() else { return true };
    let calls =
        |name: &str| {
            first.thread.frames.iter().any(|frame| {
                frame.function.as_deref().is_some_and(|function| function.contains(name))
            })
        };
    match header {
        Some(header) => header.reason == "SIGQUIT",
        None if first.state.is_empty() => first.thread.frames.len() < 2,
        None => {
            let is_running = matches!(first.state.as_str(), "running" | "runtime stack");
            !is_running && dump.len() > 1
                || calls("pprof.writeGoroutine")
                || dump.len() > 1 && (calls("Dump") || calls("dump") || calls("Stack"))
        }
    }
}
