//! Reads a log from end to end, one passage at a time.

use crash::Crash;
use crash::identity::{Evidence, Marker};

use crate::format::{self, Found};
use crate::line::Line;
use crate::text::{Passage, Passages};
use crate::{Error, Limits, evidence, wrapper};

/// A crash in a log, with what tells it from others.
pub struct Logged {
    pub crash: Crash,
    pub evidence: Evidence,
    /// The log ends with it, or nearly so.
    pub is_last: bool,
}

/// Every crash in a text log, in order, without `id` and `source`. The heap that this takes does
/// not follow the size of `bytes`.
pub fn read_log(bytes: &[u8], limits: &Limits) -> Result<Vec<Crash>, Error> {
    let mut crashes = Vec::new();
    scan(bytes, limits, |found, _, _| crashes.extend(found.into_iter().map(|found| found.crash)))?;
    Ok(crashes)
}

/// The crashes of [`read_log`] with their evidence. `name` is the upload's, and the member's in it.
pub fn read_reports(bytes: &[u8], name: &str, limits: &Limits) -> Result<Vec<Logged>, Error> {
    let (mut reports, mut marker) = (Vec::new(), Marker::new(name));
    scan(bytes, limits, |all, lines, is_end| {
        let (mut floor, count) = (0, all.len());
        for (index, found) in all.into_iter().enumerate() {
            let evidence = evidence::of(&found, lines, floor, name, &mut marker);
            floor = floor.max(found.lines.end);
            let is_last = is_end && index + 1 == count && floor + CLOSING_LINES >= lines.len();
            reports.push(Logged { crash: found.crash, evidence, is_last });
        }
        marker.skip();
    })?;
    Ok(reports)
}

/// How many lines of a short text come before the first that follows all its crashes.
pub fn after_last_crash(bytes: &[u8], limits: &Limits) -> Result<usize, Error> {
    let mut end = 0;
    scan(bytes, limits, |all, lines, _| {
        let taken = all.iter().filter_map(|found| lines.get(found.lines.clone())).flatten();
        end = taken.map(|line| line.number + 1).fold(end, usize::max);
    })?;
    Ok(end)
}

/// Hands over the crashes and lines of each passage, and whether the log ends with it.
fn scan(
    bytes: &[u8],
    limits: &Limits,
    mut take: impl FnMut(Vec<Found>, &[Line], bool),
) -> Result<(), Error> {
    let mut passages = Passages::new(bytes, format::clue, limits.line_bytes)?;
    let (mut starts_mid_trace, mut frames, mut crashes) = (false, 0, 0);
    while let Some(Passage { text, is_cut }) = passages.next()? {
        let mut lines = wrapper::unwrap(&text, limits)?;
        let mut found = format::read(&mut lines)?;
        if starts_mid_trace {
            found.retain(|found| found.crash.reason.is_some() || found.lines.start > TAIL_LINES);
        }
        starts_mid_trace = is_cut;
        if is_cut {
            // Read the end again as the start of the next passage, unless that gains too little.
            let last_line = lines.iter().map(|line| line.number).max().unwrap_or_default();
            let start = |found: &Found| lines.get(found.lines.start).map_or(0, |line| line.number);
            let again = match found.last_mut() {
                Some(last) if start(last) > last_line / 2 => found.pop().map(|last| start(&last)),
                Some(last) if last.lines.end + TAIL_LINES >= lines.len() => {
                    last.crash.notes.push("The trace is too long to be read to its end.".into());
                    None
                }
                _ => {
                    Some(last_line.saturating_sub(TAIL_LINES)).filter(|line| *line > last_line / 2)
                }
            };
            if let Some(line) = again {
                passages.resume_at(line);
            }
        }
        frames += found
            .iter()
            .flat_map(|found| found.crash.stacks())
            .map(|stack| stack.len())
            .sum::<usize>();
        if frames > limits.frames {
            return Err(Error::limit("", "frames", limits.frames as u64, "frames"));
        }
        crashes += found.len();
        if crashes > limits.crashes {
            return Err(Error::too_many_crashes(limits));
        }
        take(found, &lines, passages.is_at_end());
    }
    Ok(())
}

/// What a runtime and a shell may print after a program's last words.
const CLOSING_LINES: usize = 3;
/// How near to a cut a trace must come to be taken for crossing it.
const TAIL_LINES: usize = 20;
