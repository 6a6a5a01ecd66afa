//! Reads a log from end to end, one passage at a time.

use crash::Crash;

use crate::format::{self, Found};
use crate::text::{Passage, Passages};
use crate::{Error, Limits, wrapper};

/// Every crash in a text log, in order, without `id` and `source`. The heap that this takes does
/// not follow the size of `bytes`.
pub fn read_log(bytes: &[u8], limits: &Limits) -> Result<Vec<Crash>, Error> {
    let mut passages = Passages::new(bytes, format::clue, limits.line_bytes)?;
    let mut crashes = Vec::new();
    let (mut starts_mid_trace, mut frames) = (false, 0);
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
        crashes.extend(found.into_iter().map(|found| found.crash));
        if crashes.len() > limits.crashes {
            return Err(Error::too_many_crashes(limits));
        }
    }
    Ok(crashes)
}

/// How near to a cut a trace must come to be taken for crossing it.
const TAIL_LINES: usize = 20;
