//! A stack that is only a list of addresses, or of modules and offsets.

use crash::{Address, Crash, Frame};

use super::{Format, Found, lines, native};
use crate::line::Line;
use crate::pattern::{Groups, all_groups, groups, pattern};

pub const FORMAT: Format = Format {
    name: "addresses",
    starts: &[],
    phrases: &[
        r"(?m:^)[ \t#\[\]\d:.]*(?:0x\h{4,}|\h{8}`?\h{8}|\h{8})[\]\r,]*(?m:$)",
        r"\w ?\+ ?0x\h+[)\]]?\r?(?m:$)",
        r"\.(?:dll|exe|so[.\d]*) ?\+ ?\h",
        r"0x\h{5,}(?::0x\h+)?,? 0x\h{5,}(?::0x\h+)?,? 0x",
        r"(?:[Tt]race|[Ss]tack):?(?:\r?\n|\\n).*0x\h{4}",
    ],
    read,
};

/// Lines of other text that may stand around a list which nothing announces as a stack.
const OTHER_LINES: usize = 3;
/// Lines before a list in which its program may say what happened.
const CONTEXT_LINES: usize = 8;

/// Whether the line says that a stack follows.
pub fn is_heading(text: &str) -> bool {
    pattern!(r"(?i-u)(?:back|stack) ?trace|call ?stack|\bstack:|crash|frames:").is_match(text)
}

pub fn is_entry(text: &str) -> bool {
    frame(text).is_some()
}

fn read(lines: &[Line]) -> Vec<Found> {
    let mut runs = lines::runs(lines, frame, |text| !crate::time::opens_record(text));
    runs.extend(lines.iter().enumerate().filter_map(|(at, line)| {
        Some(lines::Run { frames: on_one_line(&line.text)?, lines: at..at + 1 })
    }));
    let filled = lines.iter().filter(|line| !line.text.is_empty()).count();
    let found = |run: lines::Run| {
        let before = |count| lines::before(lines, run.lines.start + 1, count).iter().rev();
        let is_announced = before(4).any(|line| native::signal_in(&line.text).is_some())
            || before(3).any(|line| is_heading(&line.text));
        let is_all =
            filled <= run.lines.len() + OTHER_LINES && lines.len() <= 3 * run.lines.len() + 10;
        let is_placed = run.frames.iter().filter(|frame| frame.module.is_some()).count() > 2;
        let is_stack = run.frames.len() > 1 && (is_announced || is_all || is_placed)
            || filled == 1 && lines.len() < 3 && lines[run.lines.start].text.contains("0x");
        let reason = before(CONTEXT_LINES).find_map(|line| reason(&line.text));
        is_stack.then(|| {
            Found::new(Crash { reason, frames: run.frames, ..Crash::default() }, run.lines)
        })
    };
    runs.into_iter().filter_map(found).collect()
}

/// The signal or Windows exception that a program's own handler names.
pub fn reason(text: &str) -> Option<String> {
    let windows =
        pattern!(r"(?i-u:exception|code)\b.*?\b(?:0x)?([cC]0000\h{3})\b|(EXCEPTION_[A-Z_]+)");
    native::signal_in(text).or_else(|| {
        let said = groups(windows, text)?;
        said.hex(1).map(super::windows::reason).or(said.string(2))
    })
}

/// ESP-IDF puts the stack pointer after each address.
fn on_one_line(text: &str) -> Option<Vec<Frame>> {
    let list = pattern!(
        r"^(?:.*(?i-u:trace|stack):)? *[(\[]?((?:0x\h{5,16}(?::0x\h+)?[, ]+){2,}0x\h{5,16}(?::0x\h+)?)[)\]]?$"
    );
    let frame = |entry: Groups| Frame { address: entry.hex(1), ..Frame::default() };
    let list = groups(list, text)?.str(1);
    Some(all_groups(pattern!(r"(0x\h+)(?::0x\h+)?"), list).map(frame).collect())
}

/// An optional number, and then an address, a place in a module, or both in either order.
fn frame(text: &str) -> Option<(Option<u32>, Frame)> {
    let entry = pattern!(
        r"^(?:(?:(?i-u:frame) )?[#\[(]? ?(\d{1,3})[\]:.)>]?:?\s+)?",
        r"(?:\[?(0x\h{4,16}|\h{8}`?\h{8}|0\h{7})\]?(?:,?$|:?\s+(?:- |in )?))?(.*)"
    );
    let entry = groups(entry, text)?;
    let mut frame = Frame { address: entry.hex(2), ..Frame::default() };
    if let Some(rest) = entry.get(3) {
        let place = pattern!(
            r#"^[(\[<"]?([\w./\\:+-]+?|(?:[A-Za-z]:\\[^:]*|[\w -]+)\.(?i-u:exe|dll))"? ?\+ ?(0x\h+|\h+)"#,
            r"[)\]>]?(?:\s+[(\[]?(0x\h+)[)\]]?)?$"
        );
        let place = groups(place, rest)?;
        let is_file = pattern!(r"\.(?i-u:exe|dll|so|dylib)\b").is_match(place.str(1));
        frame.address = frame.address.or(place.hex(3));
        frame.module = place.text(1);
        frame.offset = Some(offset(place.str(2), is_file)?);
    }
    (frame.address.is_some() || frame.module.is_some()).then(|| (entry.number(1), frame))
}

/// Without `0x` it could be any sum, unless it follows the name of a binary.
fn offset(text: &str, is_file: bool) -> Option<Address> {
    let is_decimal = !text.starts_with('0') && text.bytes().all(|byte| byte.is_ascii_digit());
    match (is_file || text.starts_with("0x"), is_decimal) {
        (false, _) => None,
        (true, true) => text.parse().ok().map(Address),
        (true, false) => text.parse().ok(),
    }
}
