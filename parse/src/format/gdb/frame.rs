//! One frame of a backtrace, which may take several lines.

use crash::Frame;

use crate::format::{lines, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};

/// Lines that one frame may be wrapped onto.
const FRAME_LINES: usize = 40;

/// A frame's depth, the frame, and the number of lines that it takes.
pub fn numbered_frame(lines: &[Line], at: usize) -> Option<(u32, Frame, usize)> {
    let (depth, _) = lines[at].text.strip_prefix('#')?.split_once([' ', '\t'])?;
    let number = depth.parse().ok()?;
    let (text, count) = whole_frame(lines, at);
    Some((number, frame(text[1 + depth.len()..].trim_start())?, count))
}

/// Joins the lines of a frame that gdb or a mail program wrapped.
pub fn whole_frame(lines: &[Line], at: usize) -> (String, usize) {
    let mut text = lines::text(lines, at).to_owned();
    let mut count = 1;
    for next in lines.iter().skip(at + 1).take(FRAME_LINES).map(|line| line.text.as_str()) {
        let is_done = text.ends_with('>') && text.contains("<signal")
            || pattern!(r"(?:\) +|^#\d+\t.* )(?:at .+:\d+|from .+)$").is_match(&text);
        let is_closed = text.ends_with(')')
            && text.contains(" (")
            && text.matches('(').count() <= text.matches(')').count();
        let goes_on = next.is_empty()
            || next.starts_with("at ")
            || next.starts_with("from ")
            || next.starts_with("()")
            || matches!(next, "at" | "from")
            || next.starts_with("const");
        if is_done
            || is_closed && !goes_on
            || crate::time::opens_record(next)
            || pattern!(r"^(?:#\d|\(gdb\)|Thread \d|No symbol table|No locals)").is_match(next)
        {
            break;
        }
        if !next.is_empty() {
            // A path is broken where it has no space.
            text.push_str(if pattern!(r"\) +at \S+$").is_match(&text) { "" } else { " " });
            text.push_str(next);
        }
        count += 1;
    }
    (text, count)
}

/// `0x4005d4 in name (arguments) at file:line`, or `from library`.
pub fn frame(text: &str) -> Option<Frame> {
    if text.starts_with("<signal handler called>") {
        return Some(Frame { signal: true, ..Frame::default() });
    }
    let (address, call) = match text.strip_prefix("0x").and_then(|rest| rest.split_once(" in ")) {
        Some((address, call)) => (Some(address.trim().parse().ok()?), call),
        None => (None, text),
    };
    if !pattern!(r"^\(\)| \((?:\)|\.\.\.| ?[\w#$.@~]+ ?=)").is_match(call) {
        // Xcode copies a frame without its arguments.
        let xcode =
            groups(pattern!(r"^(.+?) at (/.+):(\d+)$"), call).filter(|_| address.is_some())?;
        let (file, line) = (xcode.text(2), xcode.number(3));
        return Some(Frame { address, file, line, ..native::frame(xcode.str(1)) });
    }
    // A name can be empty, and on Windows it has its library before it.
    let name =
        pattern!(r"^ ?\(\).*|^\w+!").find(call).map_or(call, |skipped| &call[skipped.end()..]);
    let mut frame = Frame { address, ..native::frame(name) };
    // The last bracket is the end of the arguments, which can hold any text.
    let place = call.rfind(") at ").max(call.rfind(") from ")).map_or("", |at| &call[at..]);
    if let Some(place) = groups(pattern!(r#"^\) (?:at ([^"]+?):(\d+)\b|from ([^"]+)$)"#), place) {
        (frame.file, frame.line, frame.module) = (place.text(1), place.number(2), place.text(3));
    } else if let Some(library) = groups(pattern!(r"^\) at (/\S+)$"), place) {
        // A frame filter, such as GLib's or Qt's, makes gdb print `at` for `from`.
        frame.module = library.text(1);
    }
    Some(frame)
}
