//! A trace in a quoted field of CSV, as log viewers export it.

use crate::line::Line;
use crate::pattern::pattern;

/// Parts each field of several lines from the others of its row, and undoes its doubled quotes.
pub fn open(mut lines: Vec<Line>) -> Vec<Line> {
    let mut at = 0;
    while at < lines.len() {
        let Some((start, last, end)) = field(&lines, at) else {
            unquote_message(&mut lines[at].text);
            at += 1;
            continue;
        };
        let after = lines[last].text.split_off(end);
        let first = lines[at].text.split_off(start);
        let before = std::mem::replace(&mut lines[at].text, first);
        for line in &mut lines[at..=last] {
            line.text = line.text.replace("\"\"", "\"");
        }
        lines[at].text.insert_str(0, &format!("{}\n", &before[..start - 1]));
        lines[last].text += &format!("\n{}", &after[1..]);
        at = last + 1;
    }
    lines
}

/// A row for each line of a trace: a time, maybe more, and the line. The rest then is a prefix.
fn unquote_message(text: &mut String) {
    let row = pattern!(r#"^("?\d[\d:./TZ +-]{9,}"?,(?:"[^"]*",|[^", ]*,)*)"((?:[^"]|"")*)"$"#);
    if let Some(row) = text.ends_with('"').then(|| row.captures(text)).flatten() {
        *text = format!("{} {}", &row[1], row[2].replace("\"\"", "\""));
    }
}

/// Where a field starts that this line leaves open, the line that closes it, and where.
fn field(lines: &[Line], at: usize) -> Option<(usize, usize, usize)> {
    let text = lines[at].text.as_str();
    if memchr::memchr_iter(b'"', text.as_bytes()).count().is_multiple_of(2) {
        return None;
    }
    let row = pattern!(r#"^(?:(?:"(?:[^"]|"")*"|[^",;]*)[,;])*"((?:[^"]|"")*)$"#);
    let start = row.captures(text)?.get(1)?.start();
    let (last, end) = (at + 1..lines.len()).find_map(|at| {
        let quote = pattern!(r#"^(?:[^"]|"")*"(?:$|[^"])"#).find(&lines[at].text)?;
        Some((at, quote.as_str().rfind('"')?))
    })?;
    let after = &lines[last].text[end + 1..];
    (after.is_empty() || after.starts_with([',', ';'])).then_some((start, last, end))
}
