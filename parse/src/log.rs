//! Reads a log from end to end, one passage at a time.

use crash::Crash;
use crash::identity::{Evidence, Marker};

use crate::context::Context;
use crate::format::{self, Found, Reading, Repeats};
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

/// All that a log reports. Each list is in the log's order.
#[derive(Default)]
pub struct Log {
    pub crashes: Vec<Logged>,
    /// The hangs and snapshots in dumps of a process that still ran. They are apart so that they
    /// change neither the place nor the evidence of a crash. Only the first snapshots are kept.
    pub live: Vec<Logged>,
}

/// Every crash and hang in a text log, in order, without `id` and `source`. The heap that this
/// takes does not follow the size of `bytes`.
pub fn read_log(bytes: &[u8], limits: &Limits) -> Result<Vec<Crash>, Error> {
    let mut crashes = Vec::new();
    scan(bytes, limits, |reading, _, _| {
        crashes.extend(without_snapshots(reading).into_iter().map(Found::into_crash));
    })?;
    Ok(crashes)
}

/// The crashes of [`read_log`] with their evidence. `name` is the upload's, and the member's in it.
pub fn read_reports(bytes: &[u8], name: &str, limits: &Limits) -> Result<Vec<Logged>, Error> {
    let Log { mut crashes, live } = read_all(bytes, name, limits)?;
    let count = crashes.len();
    crashes.extend(live.into_iter().filter(|logged| !logged.crash.is_snapshot));
    if crashes.len() > count {
        crashes.sort_by_key(|logged| logged.crash.log_line);
    }
    Ok(crashes)
}

/// What [`read_reports`] gives, and the snapshots.
pub fn read_all(bytes: &[u8], name: &str, limits: &Limits) -> Result<Log, Error> {
    let (mut log, mut markers) = (Log::default(), [Marker::new(name), Marker::new(name)]);
    scan(bytes, limits, |Reading { crashes, live }, lines, is_end| {
        let lists = [(crashes, &mut log.crashes), (live, &mut log.live)];
        for ((all, reports), marker) in lists.into_iter().zip(&mut markers) {
            let (mut floor, count) = (0, all.len());
            for (index, found) in all.into_iter().enumerate() {
                let evidence = evidence::of(&found, lines, floor, name, marker);
                floor = floor.max(found.lines.end);
                let is_last = is_end && index + 1 == count && floor + CLOSING_LINES >= lines.len();
                reports.push(Logged { crash: found.into_crash(), evidence, is_last });
            }
            marker.skip();
        }
    })?;
    Ok(log)
}

/// How many lines of a short text come before the first that follows all its crashes.
pub fn after_last_crash(bytes: &[u8], limits: &Limits) -> Result<usize, Error> {
    let mut end = 0;
    scan(bytes, limits, |reading, lines, _| {
        let all = without_snapshots(reading);
        let taken = all.iter().filter_map(|found| lines.get(found.lines.clone())).flatten();
        end = taken.map(|line| line.number + 1).fold(end, usize::max);
    })?;
    Ok(end)
}

fn without_snapshots(Reading { mut crashes, live }: Reading) -> Vec<Found> {
    crashes.extend(live.into_iter().filter(|found| !found.crash.is_snapshot));
    crashes.sort_by_key(|found| found.lines.start);
    crashes
}

/// Hands over the reports and lines of each passage, and whether the log ends with it.
fn scan(
    bytes: &[u8],
    limits: &Limits,
    mut take: impl FnMut(Reading, &[Line], bool),
) -> Result<(), Error> {
    let mut passages = Passages::new(bytes, format::clue, limits.line_bytes)?;
    let (mut starts_mid_trace, mut frames, mut crashes) = (false, 0, 0);
    let (mut context, mut repeats, mut room) =
        (Context::default(), Repeats::default(), Room::default());
    while let Some(Passage { text, is_cut }) = passages.next()? {
        let mut lines = wrapper::unwrap(&text, limits)?;
        let Reading { crashes: mut found, mut live } = format::read(&mut lines)?;
        if starts_mid_trace {
            found.retain(|found| found.crash.reason.is_some() || found.lines.start > TAIL_LINES);
        }
        starts_mid_trace = is_cut;
        let again = is_cut.then(|| resumption(&mut found, &mut live, &lines)).flatten();
        context.add(
            found.iter_mut().chain(&mut live).collect(),
            &text,
            &lines,
            &mut passages,
            limits,
        );
        if let Some(line) = again {
            passages.resume_at(line);
        }
        live.retain(|found| repeats.is_new(found) && room.admits(&found.crash));
        let counted = found.iter().chain(&live).filter(|found| !found.crash.is_snapshot);
        frames += counted.clone().map(|found| frames_in(&found.crash)).sum::<usize>();
        if frames > limits.frames {
            return Err(Error::limit("", "frames", limits.frames as u64, "frames"));
        }
        crashes += counted.count();
        if crashes > limits.crashes {
            return Err(Error::too_many_crashes(limits));
        }
        take(Reading { crashes: found, live }, &lines, passages.is_at_end());
    }
    Ok(())
}

/// The line from which a cut passage is read again as the start of the next, unless that gains
/// too little. The reports from there on are left to the next passage.
fn resumption(found: &mut Vec<Found>, live: &mut Vec<Found>, lines: &[Line]) -> Option<usize> {
    let last_line = lines.iter().map(|line| line.number).max().unwrap_or_default();
    let start = |found: &Found| lines.get(found.lines.start).map_or(0, |line| line.number);
    let is_cut = |found: &Found| found.lines.end + TAIL_LINES >= lines.len();
    let note = "The trace is too long to be read to its end.";
    let mut again = match found.last_mut() {
        Some(last) if start(last) > last_line / 2 => found.pop().map(|last| start(&last)),
        Some(last) if is_cut(last) => {
            last.crash.notes.push(note.into());
            None
        }
        _ => Some(last_line.saturating_sub(TAIL_LINES)).filter(|line| *line > last_line / 2),
    };
    if let Some(dump) = live.last_mut().filter(|dump| is_cut(dump)) {
        if start(dump) > last_line / 2 && found.last().is_none_or(|last| start(last) < start(dump))
        {
            again = again.map(|line| line.min(start(dump)));
        } else {
            dump.crash.notes.push(note.into());
        }
    }
    live.retain(|dump| again.is_none_or(|line| start(dump) < line));
    again
}

fn frames_in(crash: &Crash) -> usize {
    crash.stacks().map(Vec::len).sum()
}

/// Snapshots are no crashes, so too many of them are left out, and never fail an upload.
#[derive(Default)]
struct Room {
    snapshots: usize,
    frames: usize,
}

impl Room {
    const SNAPSHOTS: usize = 16;
    const FRAMES: usize = 200_000;

    fn admits(&mut self, crash: &Crash) -> bool {
        if !crash.is_snapshot {
            return true;
        }
        let has_room = self.snapshots < Self::SNAPSHOTS && self.frames < Self::FRAMES;
        self.snapshots += 1;
        self.frames += frames_in(crash);
        has_room
    }
}

/// What a runtime and a shell may print after a program's last words.
const CLOSING_LINES: usize = 3;
/// How near to a cut a trace must come to be taken for crossing it.
const TAIL_LINES: usize = 20;
