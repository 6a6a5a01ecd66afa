//! Reports of a process that still ran: hangs, and snapshots of its threads.
//!
//! They are read beside the crashes and kept apart from them, since a crash's id and evidence
//! depend on the crashes before it in its log.

mod anr;
pub mod app_hang;
mod jvm;
mod jvm_threads;
pub mod waits;

use std::ops::Range;

use crash::{Crash, Kind, Thread};

use super::Found;
use crate::line::Line;
use waits::Waiter;

/// How many reports back the same hang is looked for.
const REACH: usize = 8;

impl Found {
    pub(super) fn live(crash: Crash, lines: Range<usize>) -> Self {
        Self { is_live: true, ..Self::new(crash, lines) }
    }

    /// Threads with no sign of trouble, if any has a stack.
    pub(super) fn snapshot(threads: Vec<Thread>, lines: Range<usize>) -> Option<Self> {
        let crash = waits::snapshot(threads.into_iter().map(Waiter::from).collect())?;
        Some(Self::live(crash, lines))
    }
}

/// Adds the JVM's dumps to the `live` reports of the formats, and settles which of two reports
/// on the same lines stands. `crashes` is in order.
pub fn settle(mut live: Vec<Found>, crashes: &mut Vec<Found>, lines: &[Line]) -> Vec<Found> {
    let mut dumps = jvm::read(lines);
    dumps.iter_mut().for_each(|dump| dump.complete("java", lines));
    // A stack without a reason is one of the dump's threads, such as a native one of an ANR.
    crashes.retain(|found| found.crash.reason.is_some() || !covers(&dumps, found.lines.start));
    live.append(&mut dumps);
    // An abort message can quote a whole dump.
    live.retain(|found| !covers(crashes, found.lines.start));
    live.sort_by_key(|found| found.lines.start);
    live
}

fn covers(reports: &[Found], at: usize) -> bool {
    let after = reports.partition_point(|found| found.lines.start <= at);
    reports[..after].last().is_some_and(|found| at < found.lines.end)
}

/// Knows a hang that an earlier dump of the same process has shown. People take several.
#[derive(Default)]
pub struct Repeats {
    recent: Vec<(Vec<u64>, Vec<crash::Frame>)>,
}

impl Repeats {
    pub fn is_new(&mut self, found: &Found) -> bool {
        let crash = &found.crash;
        if crash.kind != Some(Kind::Hang) {
            return true;
        }
        if found.ids.is_empty() {
            // The JVM's own section has no ids. In a huge dump it is read apart from the threads.
            let is_section = crash.format == "java" && crash.thread_id.is_none();
            return !(is_section && self.recent.iter().any(|(_, frames)| *frames == crash.frames));
        }
        let hang = (found.ids.clone(), crash.frames.clone());
        let is_new = !self.recent.contains(&hang);
        if is_new {
            self.recent.truncate(REACH);
            self.recent.insert(0, hang);
        }
        is_new
    }
}
