//! Where in its log a report stands, and what was logged just before it.

use crate::format::Found;
use crate::line::Line;
use crate::text::Passages;
use crate::{Limits, time, wrapper};

const LINES: usize = 10;
const LINE_BYTES: usize = 500;
/// These go on far below their stacks, with memory, libraries and the like.
const WHOLE_FILES: [&str; 5] = ["hs_err", "tombstone", "apple", "ips", "wer"];

/// Goes through a log with its passages. It costs nothing until one has a report.
#[derive(Default)]
pub struct Context {
    /// The last line of the file that belongs to a report of an earlier passage.
    floor: u64,
}

impl Context {
    /// Sets `log_line` and `log_before`. `lines` are those of the passage `text`.
    pub fn add(
        &mut self,
        mut reports: Vec<&mut Found>,
        text: &str,
        lines: &[Line],
        passages: &mut Passages,
        limits: &Limits,
    ) {
        if reports.is_empty() {
            return;
        }
        reports.sort_by_key(|found| found.lines.start);
        let first = passages.first_line();
        let numbers = passages.line_numbers(text, first);
        let number = |line: &Line| numbers.get(line.number).copied().unwrap_or(first);
        let mut is_taken = vec![false; lines.len()];
        let mut last = self.floor;
        for (index, found) in reports.iter().enumerate() {
            let next = reports.get(index + 1).map_or(lines.len(), |next| next.lines.start);
            let extent = start(found, lines)..end(found, lines, next);
            last = lines[extent.clone()].iter().map(number).fold(last, u64::max);
            is_taken[extent].fill(true);
        }
        // The wrappers have moved the lines of each process together.
        let mut order = Vec::from_iter(0..lines.len());
        order.sort_by_key(|at| lines[*at].number);
        for found in reports.into_iter().filter(|found| found.crash.format != "extract") {
            let at = start(found, lines);
            let Some(own) = lines.get(at) else { continue };
            let above = &order[..order
                .partition_point(|other| (lines[*other].number, *other) < (own.number, at))];
            let free = above.iter().rev().take_while(|at| !is_taken[**at]).map(|at| &lines[*at]);
            // What stands before the trace on its own line is of use only if it is a message.
            let is_label = |line: &Line| {
                line.number == own.number && line.text.ends_with([':', ']', '>', '|', '-'])
            };
            let mut before = gather(free.filter(|line| !is_label(line)));
            if before.len() < LINES && !above.iter().rev().any(|at| is_taken[*at]) {
                before.extend(self.before_passage(passages, first, limits));
            }
            before.truncate(LINES);
            before.reverse();
            (found.crash.log_line, found.crash.log_before) = (Some(number(own)), before);
        }
        self.floor = last;
    }

    fn before_passage(&self, passages: &Passages, first: u64, limits: &Limits) -> Vec<String> {
        let text = passages.text_before();
        let numbers = passages.line_numbers(&text, 0);
        let count = numbers.last().map_or(0, |last| last + 1);
        let is_free =
            |line: &&Line| numbers.get(line.number).is_some_and(|n| first + n > self.floor + count);
        let mut lines = wrapper::unwrap(&text, limits).unwrap_or_default();
        lines.sort_by_key(|line| line.number);
        gather(lines.iter().rev().take_while(is_free))
    }
}

/// HotSpot opens with a line that is only `#`.
fn start(found: &Found, lines: &[Line]) -> usize {
    let at = found.lines.start.min(lines.len());
    at - usize::from(found.crash.format == "hs_err" && at > 0 && lines[at - 1].text == "#")
}

/// A format's lines end with its last frame, but its message or its appendix may go on.
fn end(found: &Found, lines: &[Line], next: usize) -> usize {
    let end = found.lines.end.min(lines.len());
    let source = end.checked_sub(1).map(|last| lines[last].source);
    let message = found.crash.message.as_deref().unwrap_or_default();
    let is_file = WHOLE_FILES.contains(&found.crash.format.as_str())
        && !found.known.is_summary
        && found.lines.len() > 1;
    let is_rest = |line: &&Line| {
        let text = line.text.as_str();
        let is_closing = ["note: ", "what(): ", "exit status ", "Node.js v", "SUMMARY: "]
            .iter()
            .any(|start| text.starts_with(start));
        Some(line.source) == source
            && !time::opens_record(text)
            && (is_file || is_closing || message.contains(text))
    };
    let rest = lines.get(end..next).unwrap_or_default();
    let count = rest.iter().take_while(is_rest).count();
    end + rest[..count].iter().position(|line| line.text == "END.").map_or(count, |at| at + 1)
}

/// One text for each line of the file, from `lines` that run backwards.
fn gather<'a>(lines: impl Iterator<Item = &'a Line>) -> Vec<String> {
    let mut lines = lines.filter(|line| !line.text.is_empty()).peekable();
    let whole = std::iter::from_fn(|| {
        let last = lines.next()?;
        let mut parts = vec![last.text.as_str()];
        parts.extend(std::iter::from_fn(|| {
            Some(&*lines.next_if(|line| line.number == last.number)?.text)
        }));
        parts.extend(Some(last.prefix.trim()).filter(|prefix| !prefix.is_empty()));
        parts.reverse();
        let text = parts.join(" ");
        let cut = if text.len() > LINE_BYTES { "…" } else { "" };
        Some(text[..text.floor_char_boundary(LINE_BYTES)].to_owned() + cut)
    });
    whole.take(LINES).collect()
}
