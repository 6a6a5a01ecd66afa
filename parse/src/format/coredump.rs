//! The stacks that systemd-coredump writes to the journal, and `coredumpctl info`.

use crash::{Crash, Frame, Os, Thread};

use super::{Format, Found, lines, modules, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};
use crate::time;

pub const FORMAT: Format = Format {
    name: "coredump",
    starts: &[r"Stack trace of thread \d", r"#\d+ +0x\h+ .* \(\S+ \+ 0x\h+\)"],
    phrases: &[r"of user \d+ dumped core", r"[Mm]odule \S+ (?:with|from) "],
    read,
};

/// Lines of `coredumpctl info` before the message.
const FIELD_LINES: usize = 30;

fn read(lines: &[Line]) -> Vec<Found> {
    let mut sections =
        lines::sections(lines, |text| text.contains(" dumped core") && text.contains(" of user "));
    let is_stack = |line: &Line| {
        line.text.starts_with("Stack trace of thread")
            || line.text.contains(" + 0x") && frame(&line.text).is_some()
    };
    let first = sections.first().map_or(lines.len(), |section| section.start);
    sections.splice(0..0, lines[..first].iter().position(is_stack).map(|start| start..first));
    let mut floor = 0;
    let report = |section: std::ops::Range<usize>| {
        let fields = &lines[floor.max(section.start.saturating_sub(FIELD_LINES))..section.start];
        let found = report(fields, &lines[section.clone()], section.start);
        floor = found.lines.end;
        found
    };
    sections.into_iter().map(report).collect()
}

fn report(fields: &[Line], lines: &[Line], start: usize) -> Found {
    let process = groups(pattern!(r"Process (\d+) \((.*)\) of user"), &lines[0].text);
    let mut ids = Vec::from_iter(process.as_ref().and_then(|process| process.number(1)));
    let (mut threads, mut end) = (Vec::<Thread>::new(), 1);
    for run in lines::numbered_runs(lines, frame) {
        let heading = lines::first(
            pattern!(r"Stack trace of thread (\d+)"),
            lines::before(lines, run.lines.start, 2),
        );
        if heading.is_none() && run.lines.start > 0 {
            break;
        }
        threads.push(Thread {
            id: heading.and_then(|heading| heading.number(1)),
            name: None,
            frames: run.frames,
        });
        end = run.lines.end;
    }
    let mut threads = threads.into_iter();
    let crashed = threads.next().unwrap_or_default();
    ids.extend(crashed.id);
    // The journal has the signal only in the lines of the service manager, before or after.
    let signal = pattern!(
        r"^Signal: \d+ \((\w+)\)|(?:with signal |code=(?:dumped|killed), status=)\d+/(\w+)"
    );
    let signal = fields
        .iter()
        .rev()
        .chain(lines[end..].iter().take(6))
        .find_map(|line| groups(signal, &line.text));
    let build_id = pattern!(r"[Mm]odule (\S+) with build-id:? (\h+)");
    let crash = Crash {
        os: Some(Os::Linux),
        cpu: lines::first(pattern!(r"binary architecture: (.*)"), lines)
            .and_then(|cpu| native::cpu(cpu.str(1))),
        reason: signal.map(|signal| format!("SIG{}{}", signal.str(1), signal.str(2))),
        crashed_at: lines::first(pattern!(r"^Timestamp: .*"), fields)
            .and_then(|line| time::find(line.str(0))),
        pid: process.as_ref().and_then(|process| process.number(1)),
        product: process.and_then(|process| process.string(2)),
        modules: lines[..end]
            .iter()
            .filter_map(|line| groups(build_id, &line.text))
            .map(|id| modules::with_build_id(id.str(1), id.str(2)))
            .collect(),
        frames: crashed.frames,
        threads: threads.collect(),
        ..Crash::default()
    };
    Found { ids, ..Found::new(crash, start..start + end) }
}

/// `#0  0x00007f11 name (libc.so.6 + 0x16c6b)`. Before systemd 245 it had no offset.
fn frame(text: &str) -> Option<(u32, Frame)> {
    let call = groups(
        pattern!(r"^#(\d+) +(0x\h+) (.+) \(([^()]*?)(?: \(deleted\))?(?: \+ (0x\h+))?\)$"),
        text,
    );
    // The pager cuts a long line at the terminal's edge, and marks it.
    let call =
        call.or_else(|| groups(pattern!(r"^#(\d+) +(0x\h{16}) (?:(\S+) \(.*|\S*)>$"), text))?;
    let module = call.text(4).filter(|module| &**module != "n/a");
    let offset = call.hex(5).filter(|_| module.is_some());
    let frame = Frame { address: call.hex(2), module, offset, ..native::frame(call.str(3)) };
    (!call.str(3).starts_with("in ")).then_some((call.number(1)?, frame))
}
