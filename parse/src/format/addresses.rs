//! A stack that is only a list of addresses, or of modules and offsets.

use crash::{Crash, Frame};

use super::{Format, Found, lines, native};
use crate::pattern::{all_groups, groups, pattern};
use crate::wrapper::Line;

pub const FORMAT: Format = Format {
    name: "addresses",
    starts: &[],
    phrases: &[
        r"(?m:^)[ \t#\[\]\d:.]*(?:0x\h{4,}|\h{8}`?\h{8}|\h{8})[\]\r,]*(?m:$)",
        r"\w ?\+ ?0x\h+\r?(?m:$)",
        r"0x\h{5,},? 0x\h{5,},? 0x",
    ],
    read,
};

/// Lines of other text that may stand around a list which nothing announces as a stack.
const OTHER_LINES: usize = 3;

fn read(lines: &[Line]) -> Vec<Found> {
    let mut runs = lines::runs(lines, frame, |_| true);
    for (at, line) in lines.iter().enumerate() {
        if let Some(list) = groups(
            pattern!(
                r"^(?:.*(?i-u:trace|stack):)? *[(\[]?((?:0x\h{5,16}[, ]+){2,}0x\h{5,16})[)\]]?$"
            ),
            &line.text,
        ) {
            let frame = |address: crate::pattern::Groups| Frame {
                address: address.hex(0),
                ..Frame::default()
            };
            runs.push(lines::Run {
                frames: all_groups(pattern!(r"0x\h+"), list.str(1)).map(frame).collect(),
                lines: at..at + 1,
            });
        }
    }
    let filled = lines.iter().filter(|line| !line.text.is_empty()).count();
    let found = |run: lines::Run| {
        let context = lines::before(lines, run.lines.start + 1, 4);
        let reason = context.iter().find_map(|line| native::signal_in(&line.text));
        let near = lines::before(lines, run.lines.start + 1, 2);
        let is_announced = reason.is_some()
            || lines::first(
                pattern!(r"(?i-u)(?:back|stack) ?trace|call ?stack|^stack:|crash|frames:"),
                near,
            )
            .is_some();
        let is_all =
            filled <= run.lines.len() + OTHER_LINES && lines.len() <= 3 * run.lines.len() + 10;
        let is_stack = run.frames.len() > 1 && (is_announced || is_all)
            || filled == 1 && lines.len() < 3 && lines[run.lines.start].text.contains("0x");
        is_stack.then(|| {
            Found::new(Crash { reason, frames: run.frames, ..Crash::default() }, run.lines)
        })
    };
    runs.into_iter().filter_map(found).collect()
}

fn frame(text: &str) -> Option<(Option<u32>, Frame)> {
    let entry = pattern!(
        r"^(?:[#\[]? ?(\d{1,3})[\]:.)]?\s+)?\[?(?:(0x\h{4,16}|\h{8}`?\h{8}|0\h{7})\]?,?$",
        r"|(?:(0x\h+) +)?([\w./\\:-]+) ?\+ ?(0x\h+)$)"
    );
    let entry = groups(entry, text)?;
    let frame = Frame {
        address: entry.hex(2).or(entry.hex(3)),
        module: entry.text(4),
        offset: entry.hex(5),
        ..Frame::default()
    };
    Some((entry.number(1), frame))
}
