//! Android's native crashes: tombstone files, and what `debuggerd` writes to logcat.

use crash::{Crash, Frame, Os, Thread};

use super::{Format, Found, facts, lines, modules, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};
use crate::time;

pub const FORMAT: Format = Format {
    name: "tombstone",
    starts: &[r"(?:native: )?#\d+ +pc (?:0x)?\h{4,} ", r"(?:\*\*\* ){15}"],
    phrases: &[r"Fatal signal \d+ \(SIG", r"\h{16} \h{16} \h{16}  ", r"\* Crash dump: \*"],
    read,
};

/// Lines between a header and its backtrace. An abort message can be a whole thread dump.
const HEADER_LINES: usize = 500;

fn read(lines: &[Line]) -> Vec<Found> {
    let mut sections = lines::sections(lines, |text| text.contains("*** *** *** *** ***"));
    let first = sections.first().map_or(lines.len(), |section| section.start);
    let is_part = |line: &Line| {
        frame(&line.text).is_some()
            || pattern!(r"^pid: \d+, tid: |^signal \d+ \(SIG").is_match(&line.text)
    };
    let is_requested = |line: &Line| line.text.contains(" sysTid=");
    if !lines[..first].iter().any(is_requested) {
        sections.splice(0..0, lines[..first].iter().position(is_part).map(|start| start..first));
    }
    let reports = sections.into_iter().filter_map(|section| {
        let mut found = report(&lines[section.clone()], section.start)?;
        // Crash services give the signal in a heading of their own.
        let mut above = lines::before(lines, section.start, 3).iter();
        let signal = || above.find_map(|line| native::signal_in(&line.text));
        found.crash.reason = found.crash.reason.or_else(signal);
        Some(found)
    });
    reports
        .chain(lines.iter().enumerate().filter_map(|(at, line)| announcement(&line.text, at)))
        .collect()
}

/// The dying process logs one line itself. The tombstone may follow, or be lost.
fn announcement(text: &str, at: usize) -> Option<Found> {
    let fatal = groups(
        pattern!(r"Fatal signal \d+ \((SIG\w+)\).*?(?:tid|thread) (\d+)(?: \((.*?)\))?"),
        text,
    )?;
    let crash = Crash {
        os: Some(Os::Android),
        reason: fatal.string(1),
        thread_name: fatal.string(3),
        ..Crash::default()
    };
    Some(Found {
        ids: Vec::from_iter(fatal.number(2)),
        kinds: vec!["fatal signal"],
        ..Found::new(crash, at..at + 1)
    })
}

fn report(lines: &[Line], start: usize) -> Option<Found> {
    let mut runs = lines::numbered_runs(lines, frame).into_iter().peekable();
    let crashed = runs.next_if(|run| run.lines.start < HEADER_LINES);
    let header = &lines[..crashed.as_ref().map_or(lines.len().min(20), |run| run.lines.start)];
    let field = |regex| lines::first(regex, header);
    let thread =
        pattern!(r"pid: (\d+), tid: (\d+)(?:, ppid: \d+)?(?:, name: (.*?))? +>>> (.*) <<<");
    let process = field(thread);
    let signal =
        field(pattern!(r"^signal \d+ \((\w+)\)(?:, code -?\d+ \((\w+))?(?:.*fault addr (\w+))?"));
    if signal.is_none() && crashed.is_none() {
        return None;
    }
    let mut end = crashed.as_ref().map_or(1, |run| run.lines.end);
    let mut threads = Vec::new();
    for run in runs {
        let heading = lines::first(thread, &lines[end..run.lines.start]);
        let label = lines::text(lines, run.lines.start.wrapping_sub(1));
        if heading.is_none() && !label.contains("allocated by") {
            break;
        }
        let (id, name) = heading.map_or((None, Some(label.to_owned())), |heading| {
            (heading.number(2), heading.string(3))
        });
        threads.push(Thread { id, name, frames: run.frames });
        end = run.lines.end;
    }
    let build_id = |line: &Line| {
        Some(modules::with_build_id(
            &frame(&line.text)?.1.module?,
            groups(pattern!(r"\(BuildId: (\h+)\)"), &line.text)?.str(1),
        ))
    };
    let mut crash = Crash {
        os: Some(Os::Android),
        cpu: field(pattern!(r"^ABI: '(.*)'")).and_then(|abi| native::cpu(abi.str(1))),
        reason: signal.as_ref().map(|signal| {
            signal
                .get(2)
                .map_or(signal.str(1).to_owned(), |code| format!("{} / {code}", signal.str(1)))
        }),
        message: field(pattern!(r"^Abort message: '(.*?)'?$"))
            .or(field(pattern!(r"^Cause: (.*)")))
            .and_then(|message| message.string(1)),
        fault_address: signal.and_then(|signal| signal.hex(3)),
        crashed_at: field(pattern!(r"^Timestamp: .*")).and_then(|line| time::find(line.str(0))),
        product: process.as_ref().and_then(|process| process.string(4)),
        thread_name: process.as_ref().and_then(|process| process.string(3)),
        modules: lines[..end].iter().filter_map(build_id).collect(),
        frames: crashed.map(|run| run.frames).unwrap_or_default(),
        threads,
        pid: process.as_ref().and_then(|process| process.number(1)),
        ..Crash::default()
    };
    facts::android(&mut crash, header);
    let ids = process
        .iter()
        .flat_map(|process| [process.number(1), process.number(2)])
        .flatten()
        .collect();
    Some(Found { ids, ..Found::new(crash, start..start + end) })
}

/// `#00 pc 0001f42c  /path/base.apk!libx.so (offset 0x1000) (name+48) (BuildId: 1a2b)`
pub fn frame(text: &str) -> Option<(u32, Frame)> {
    // ndk-stack adds the source after the frame, or in later versions leaves out `pc`.
    let text = text.split_once(": Routine ").map_or(text, |(frame, _)| frame);
    if !pattern!(r"^#\d+ +(?:pc |0x\h+ /(?:data|system|apex|vendor)/)").is_match(text) {
        return None;
    }
    let call = pattern!(
        r"^#(\d+) +(?:pc )?(?:0x)?(\h+)(?: +(\[.*?\]|<.*?>|\S+))?(?: \(deleted\))?(?: \(offset \w+\))?",
        r"(?: +\((.*?)(?:\+(\d+))?\))??(?: +\(BuildId: ?\h*\)| \[[\w-]+::\h*\])?$"
    );
    let call = groups(call, text)
        .or_else(|| groups(pattern!(r"^#(\d+) +pc (?:0x)?(\h+) +(\S+)"), text))?;
    let module = call.get(3).filter(|path| !path.starts_with('<') && !path.starts_with("[anon"));
    let module = module.and_then(|path| path.rsplit('!').next()).map(Into::into);
    let (offset, address) =
        if module.is_some() { (call.hex(2), None) } else { (None, call.hex(2)) };
    Some((
        // The Play Console numbers every frame 0. Counted from 1, they pass for inlined calls.
        call.number::<u32>(1)?.saturating_add(1),
        Frame {
            module,
            offset,
            address,
            function_offset: call.offset(5),
            ..native::frame(call.str(4))
        },
    ))
}
