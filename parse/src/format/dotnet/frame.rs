//! One line of a stack.

use crash::Frame;

use super::header::header;
use crate::format::lines;
use crate::line::Line;
use crate::pattern::{groups, pattern};

/// A frame and the number of lines that it takes. Its file may have been wrapped onto the next.
pub fn frame_at(lines: &[Line], at: usize) -> Option<(Frame, usize)> {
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
            || next.split(' ').next() == Some("at")
            || self::frame(next).is_some()
            || header(next).is_some()
            || next.starts_with("--")
            || crate::time::opens_record(next)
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
        r"(?:\(wrapper [^)]*\) |(?:(?:async|static|new) )*(?:(?:[\w.]+(?:<.*?>)?|\([^()]*\))[?\[\]]* )??)",
        r"([\w<](?:<[\w.]+(?:, [\w.]+)+>|> >|[\w`<>+.,|$@:=/{}-]|\[[^()]*\])*) ?\(((?:[^():=]|::|\([^()]*\))*)\)(.*)"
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
                    || pattern!(r"^(?:$|[\[<+]|\S+$|at offset \d|\S+ (?:[A-Za-z]:|/))")
                        .is_match(tail))
        }
        // Unity, App Center, and ASP.NET's error page.
        None => {
            let place = pattern!(r"^(?:\(at .*:\d+\)|\+\d+|in .*\.\w+:\d+|\[0x\h+\] in .*)$");
            let placeless = pattern!(r"^[A-Z][^ :]+ \((?:[A-Z]\S* \w+(?:, )?)*\)$");
            text.starts_with(name) && (place.is_match(tail) || placeless.is_match(text))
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
