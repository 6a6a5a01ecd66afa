//! Records of JSON that were printed with a line for each value.

use super::json;
use crate::format;
use crate::line::Line;

/// A log service's answer can have its entries this many objects deep.
const ENVELOPES: usize = 2;

/// Puts each such record on one line, if it holds a trace or is a log's entry.
pub fn gather(lines: Vec<Line>) -> Vec<Line> {
    gather_within(lines, ENVELOPES)
}

fn gather_within(lines: Vec<Line>, envelopes: usize) -> Vec<Line> {
    let mut gathered: Vec<Line> = Vec::with_capacity(lines.len());
    // Where the record starts in `gathered`, and how many of its objects are open.
    let mut open: Option<(usize, usize)> = None;
    for line in lines {
        let text = line.text.trim();
        let (opens, closes) = (text.ends_with('{'), text.starts_with('}'));
        let is_json = text.is_empty()
            || text.starts_with(|c: char| "\"{}[]-".contains(c) || c.is_ascii_digit());
        open = match open.filter(|_| is_json) {
            Some((start, depth)) => Some((start, depth + usize::from(opens) - usize::from(closes))),
            None => opens.then_some((gathered.len(), 1)),
        };
        gathered.push(line);
        if let Some((start, _)) = open.take_if(|(_, depth)| *depth == 0)
            && let Some(record) = record(&gathered[start..])
        {
            gathered.truncate(start + 1);
            gathered[start].text = record;
        }
    }
    // The passage ends inside an object, which may be the envelope of whole records.
    if let Some((start, _)) = open.filter(|_| envelopes > 0) {
        let inside = gathered.split_off(start + 1);
        gathered.extend(gather_within(inside, envelopes - 1));
    }
    gathered
}

fn record(lines: &[Line]) -> Option<String> {
    let (first, rest) = lines.split_first()?;
    let json = rest.iter().fold("{".to_owned(), |json, line| json + line.text.trim());
    let json = json.trim_end_matches(',');
    let is_record = !format::is_json_report(json)
        && serde_json::from_str(json)
            .is_ok_and(|value| !json::entries(&value).is_empty() || format::clue().is_match(json));
    // What stands before the record may look like a trace, which would keep it closed.
    let before = first.text.trim_end().strip_suffix('{')?;
    is_record
        .then(|| if before.trim().is_empty() { json.into() } else { format!("{before}\n{json}") })
}
