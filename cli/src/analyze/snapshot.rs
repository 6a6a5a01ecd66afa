//! Printing the threads of a process that shows no sign of trouble.

use crash::{Crash, ThreadGroup, counted, fold_threads};

use super::output::describe;
use crate::terminal::printable;

/// The most threads of a group that are named.
const NAMES: usize = 6;

pub const NOTE: &str =
    "no crash found, only threads with no sign of trouble; if the process hung, say so with --hang";

pub fn text(snapshot: &Crash) -> Vec<u8> {
    let groups = fold_threads(snapshot);
    let count = counted(groups.iter().map(|group| group.count as u64).sum(), "thread");
    let line = snapshot.log_line.map(|line| format!(", line {line}")).unwrap_or_default();
    let mut lines = vec![
        format!("{} ({}{line})", snapshot.source, snapshot.format),
        format!("  No crash: a snapshot of {count}. To count it as a hang, give --hang."),
    ];
    for blocked in &snapshot.blocked {
        let lock = blocked.waits_for.as_deref().unwrap_or("a lock");
        let holder = blocked.held_by.as_ref().map(|holder| format!(", held by {holder}"));
        lines.push(format!("  {} waits for {lock}{}", blocked.thread, holder.unwrap_or_default()));
    }
    for group in &groups {
        lines.push(format!("  {}", heading(group)));
        let frames = group.frames.iter().enumerate();
        lines.extend(frames.map(|(n, frame)| format!("  {n:3}  {}", describe(frame))));
    }
    lines.extend(snapshot.notes.iter().map(|note| format!("  note: {note}")));
    lines.push(String::new());
    lines.iter().flat_map(|line| (printable(line) + "\n").into_bytes()).collect()
}

fn heading(ThreadGroup { names, count, frames }: &ThreadGroup) -> String {
    let mut text = counted(*count as u64, "thread");
    if frames.is_empty() {
        text += " without a stack";
    }
    if !names.is_empty() {
        text += &format!(": {}", names[..names.len().min(NAMES)].join(", "));
    }
    if names.len() > NAMES {
        text += &format!(" and {} more", names.len() - NAMES);
    }
    text
}
