//! The kinds of line in a traceback.

use crash::{Cause, Frame};

use crate::format::lines;
use crate::line::Line;
use crate::pattern::{groups, pattern};

/// The indent and text of a line, without the `|` that an exception group puts before it.
pub fn without_gutter(line: &Line) -> (usize, &str) {
    let mut inner = (line.indent, line.text.as_str());
    while let Some(rest) = inner.1.strip_prefix('|') {
        inner = ((rest.len() - rest.trim_start().len()).saturating_sub(1), rest.trim_start());
    }
    inner
}

pub fn is_link(text: &str) -> bool {
    [
        "The above exception was the",
        "During handling of the",
        "Error in sys.excepthook",
        "Original exception was",
    ]
    .iter()
    .any(|link| text.starts_with(link))
}

pub fn exception(text: &str) -> Option<Cause> {
    // Django's error page.
    if let Some(labelled) = groups(pattern!(r"^Exception Type: (\w+) at /"), text) {
        return Some(Cause { reason: labelled.string(1), ..Cause::default() });
    }
    let named = groups(pattern!(r"^([A-Za-z_][\w.<>]*)(?::$|: (.*)|$)"), text)?;
    Some(Cause { reason: named.string(1), message: named.string(2), frames: Vec::new() })
}

/// `File "a.py", line 3, in f`, or IPython's `File a.py:3, in f(x)`.
pub fn frame_at(lines: &[Line], at: usize) -> Option<Frame> {
    let text = without_gutter(lines.get(at)?).1;
    if !text.starts_with("File") && !text.starts_with("Cell In") {
        return old_notebook_frame(lines, at);
    }
    let read = |text: &str| {
        let place = groups(
            pattern!(
                r#"^(?:File "(.+)", line |File ([^"]+):|(Cell In ?\[\d+\]), line )(-?\d+)(?:, in ([^ (]+(?: \w+>)?).*)?$"#
            ),
            text,
        )?;
        let file = place.text(1).or(place.text(2)).or(place.text(3));
        Some(Frame { function: place.text(5), file, line: place.number(4), ..Frame::default() })
    };
    read(text).or_else(|| Some(lines::rejoin(lines, at, read)?.0))
}

/// Before version 8, IPython gave the line only by an arrow in the source below.
fn old_notebook_frame(lines: &[Line], at: usize) -> Option<Frame> {
    let call = pattern!(r"^(\S+\.pyx?|<ipython-input-\S+>) in ([\w.<>]+)(?:\(.*\))?$");
    let call = groups(call, &lines[at].text)?;
    let arrow = lines::first(pattern!(r"^-+> (\d+)"), &lines[at..lines.len().min(at + 6)])?;
    Some(Frame { file: call.text(1), line: arrow.number(1), ..Frame::named(call.str(2)) })
}

/// The expression of an `assert` statement, without the message after it.
pub fn asserted(source: &str) -> Option<&str> {
    let statement = source.strip_prefix("assert ")?;
    let mut depth = 0usize;
    let is_end = |c: char| {
        depth = (depth + usize::from("([{".contains(c))).saturating_sub(")]}".contains(c).into());
        depth == 0 && matches!(c, ',' | '#')
    };
    statement.split(is_end).next().map(str::trim).filter(|it| it.contains(char::is_alphabetic))
}
