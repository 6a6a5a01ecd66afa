//! What mail does to a body that was then pasted: quoting and quoted-printable.

use crate::line::Line;
use crate::pattern::pattern;
use crate::text::clean;

/// Strips `>` marks, counting them.
pub fn unquote(mut lines: Vec<Line>) -> Vec<Line> {
    // A console can break a line before the `>` that closes a template.
    let mut is_open = false;
    for line in &mut lines {
        let may_be_quoted = !is_open && line.text.trim_start().starts_with('>');
        is_open = !may_be_quoted
            && matches!(line.text.len(), 80 | 120)
            && line.text.matches('<').count() > line.text.matches('>').count();
        if may_be_quoted && let Some(marks) = pattern!(r"^(?: {0,4}>)+ ?").find(&line.text) {
            line.quoted = marks.as_str().matches('>').count();
            line.text.drain(..marks.end());
        }
    }
    lines
}

/// Decodes a body that has lost the header which names its encoding.
pub fn decode_quoted_printable(lines: Vec<Line>) -> Vec<Line> {
    if !is_quoted_printable(&lines) {
        return lines;
    }
    let mut decoded = Vec::new();
    let mut lines = lines.into_iter();
    while let Some(mut line) = lines.next() {
        while line.text.ends_with('=') {
            line.text.pop();
            let Some(next) = lines.next() else { break };
            line.text.push_str(&next.text);
        }
        let bytes = quoted_printable::decode(&line.text, quoted_printable::ParseMode::Robust);
        if let Ok(bytes) = bytes {
            line.text = clean(&String::from_utf8_lossy(&bytes)).into_owned();
        }
        decoded.push(line);
    }
    decoded
}

/// In such a body every `=` starts an escape or breaks a line, and no line is long.
fn is_quoted_printable(lines: &[Line]) -> bool {
    let with_sign =
        || lines.iter().map(|line| line.text.as_str()).filter(|text| text.contains('='));
    let is_encoded =
        |text: &str| text.len() <= 78 && pattern!(r"^(?:[^=]|=[0-9A-F]{2})*=?$").is_match(text);
    let is_telling = |text: &str| {
        (text.len() > 70 && text.ends_with('=')) || pattern!(r"=3D|^=09|=20$").is_match(text)
    };
    let count = with_sign().count();
    count > 0
        && with_sign().any(|text| is_encoded(text) && is_telling(text))
        && with_sign().filter(|text| !is_encoded(text) && !text.contains("charset=")).count() * 10
            <= count
}
