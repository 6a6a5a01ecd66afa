//! Thread dumps of `jstack`, `jcmd`, SIGQUIT, `ThreadMXBean` and Android.

use std::ops::Range;

use crash::{Crash, Diagnosis, Failure, Kind, counted};
use rustc_hash::{FxHashMap, FxHashSet};

use super::anr;
use super::jvm_threads::{JavaThread, link, lock};
use super::waits::{self, Lock, Waiter};
use crate::format::{Found, facts, java, tombstone};
use crate::line::Line;
use crate::pattern::{groups, pattern};

/// Lines of something else between two threads of a dump.
const LONGEST_GAP: usize = 30;
/// The same between a title and the first thread. Android puts its statistics there.
const TITLE_LINES: usize = 1000;
/// The same between two frames.
const STRAY_LINES: usize = 3;

#[derive(Default)]
pub struct Dump {
    pub lines: Range<usize>,
    /// Where the first thread is.
    pub body: usize,
    pub threads: Vec<JavaThread>,
    seen: FxHashSet<(Option<String>, u64)>,
    /// The last thread takes frames.
    is_open: bool,
    /// What the JVM's own search for deadlocks says: who waits, for what, and who holds it.
    findings: Vec<(String, Option<Lock>, Option<String>)>,
    /// Where in `threads` the stacks start that it prints again.
    repeated: Option<usize>,
    is_in_findings: bool,
}

pub fn read(lines: &[Line]) -> Vec<Found> {
    let mut dumps: Vec<Dump> = Vec::new();
    for (at, line) in lines.iter().enumerate() {
        let text = line.text.as_str();
        let is_near = |dump: &&mut Dump| {
            at - dump.lines.end <= if dump.threads.is_empty() { TITLE_LINES } else { LONGEST_GAP }
        };
        let thread = JavaThread::of_heading(text);
        let is_title = text.starts_with("Full thread dump") || text.starts_with("----- pid ");
        let opens =
            is_title || thread.is_some() || text.starts_with("Found one Java-level deadlock");
        let last = dumps.last_mut().filter(is_near);
        if last
            .is_none_or(|dump| is_title || thread.as_ref().is_some_and(|it| dump.ends_before(it)))
        {
            if !opens {
                continue;
            }
            dumps.push(Dump { lines: at..at + 1, body: at, ..Dump::default() });
        }
        if let Some(dump) = dumps.last_mut()
            && dump.take(text, thread, at)
        {
            dump.lines.end = at + 1;
        }
    }
    let mut processes = anr::Processes::default();
    let found = |dump: Dump| match dump.threads.iter().any(|thread| thread.is_android) {
        true => processes.finish(dump, lines),
        false => dump.finish(lines),
    };
    dumps.into_iter().filter_map(found).collect()
}

impl Dump {
    fn ends_before(&self, next: &JavaThread) -> bool {
        let key = next.number.or(next.address).map(|id| (next.thread.name.clone(), id));
        self.repeated.is_some() || key.is_some_and(|key| self.seen.contains(&key))
    }

    /// Whether the line is part of the dump.
    fn take(&mut self, text: &str, heading: Option<JavaThread>, at: usize) -> bool {
        if let Some(thread) = heading {
            self.body = if self.threads.is_empty() { at } else { self.body };
            self.seen.extend(
                thread.number.or(thread.address).map(|id| (thread.thread.name.clone(), id)),
            );
            self.threads.push(thread);
            (self.is_open, self.is_in_findings) = (true, false);
            return true;
        }
        if self.take_finding(text) {
            return true;
        }
        let is_near = at.saturating_sub(self.lines.end) <= STRAY_LINES;
        let Some(thread) = self.threads.last_mut().filter(|_| is_near) else { return false };
        let native = || tombstone::frame(text.strip_prefix("native: ").unwrap_or(text));
        if thread.take_remark(text) {
            return true;
        } else if !self.is_open {
            return false;
        } else if let Some(frame) = java::frame(text, true) {
            thread.add_frame(frame);
        } else if let Some((_, frame)) = native() {
            thread.native_frames.push(frame);
        } else {
            // The frames below an exception are its own.
            self.is_open = !pattern!(r"Exception|Error|Throwable").is_match(text);
            return ["JNI global ref", "----- end "].iter().any(|end| text.starts_with(end));
        }
        true
    }

    fn take_finding(&mut self, text: &str) -> bool {
        if text.starts_with("Found one Java-level deadlock") {
            self.repeated.get_or_insert(self.threads.len());
            (self.is_in_findings, self.is_open) = (true, false);
        } else if self.repeated.is_none() {
            return false;
        } else if text.starts_with("Java stack information") {
            self.is_in_findings = false;
        } else if let Some(name) = text.strip_prefix('"').and_then(|rest| rest.strip_suffix("\":"))
        {
            if self.is_in_findings {
                self.findings.push((name.into(), None, None));
            } else {
                self.threads.push(JavaThread::named(name));
                self.is_open = true;
            }
        } else if let Some((_, wanted, holder)) =
            self.findings.last_mut().filter(|_| self.is_in_findings)
        {
            let held = groups(pattern!(r#"which is held by "(.*)""#), text);
            let is_known = held.is_some() || text.starts_with("waiting ");
            *wanted = wanted.take().or_else(|| lock(text));
            *holder = holder.take().or(held.and_then(|held| held.string(1)));
            return is_known;
        } else {
            return pattern!(r"^(?:=+|Found \d+ deadlocks?\.)$").is_match(text);
        }
        true
    }

    /// The threads, each once, with what the JVM has found.
    pub fn take_threads(&mut self) -> Vec<JavaThread> {
        let mut threads = std::mem::take(&mut self.threads);
        let again = threads.split_off(self.repeated.unwrap_or(threads.len()));
        let listed: FxHashSet<_> = threads.iter().map(|it| it.thread.name.clone()).collect();
        threads.extend(again.into_iter().filter(|it| !listed.contains(&it.thread.name)));
        let mut found = FxHashMap::default();
        for (name, lock, holder) in &self.findings {
            let address = lock.as_ref().and_then(|lock| lock.address.clone());
            found.insert((name.clone(), address), (lock, holder));
        }
        for it in &mut threads {
            let address = it.wanted.as_ref().and_then(|lock| lock.address.clone());
            let name = it.thread.name.clone().unwrap_or_default();
            if let Some((lock, Some(holder))) = found.get(&(name, address)) {
                it.is_found_waiting((*lock).clone(), holder);
            }
        }
        threads
    }

    fn finish(mut self, lines: &[Line]) -> Option<Found> {
        let threads = self.take_threads();
        let mut ids = Vec::from_iter(threads.iter().map(|it| it.address.or(it.thread.id)));
        let all = link(threads);
        let mut members = waits::in_cycles(&all);
        waits::sort(&all, &mut members);
        let id = members.first().and_then(|first| ids.swap_remove(*first));
        let mut crash =
            if members.is_empty() { waits::snapshot(all)? } else { deadlock(all, &members) };
        let title = lines[self.lines.start].text.strip_prefix("Full thread dump ");
        facts::keep(&mut crash, "JVM", title.unwrap_or_default().trim_end_matches(':'));
        Some(Found { ids: Vec::from_iter(id), ..Found::live(crash, self.lines) })
    }
}

/// `members` are the threads of all cycles, in their fixed order.
pub fn deadlock(all: Vec<Waiter>, members: &[usize]) -> Crash {
    let (cycle, held_up) = (waits::chain(&all, members[0]), waits::held_up(&all));
    let summary = match cycle.as_slice() {
        [a, b] => format!(
            "Deadlock: {} and {} each wait for a lock that the other holds",
            all[*a].label(),
            all[*b].label()
        ),
        _ => format!("Deadlock: {} threads each wait for a lock that the next holds", cycle.len()),
    };
    let mut evidence = waits::describe(&all, &cycle);
    if let others @ 1.. = held_up.len().saturating_sub(cycle.len()) {
        evidence.push(format!("Locks also hold up {}.", counted(others as u64, "other thread")));
    }
    Crash {
        kind: Some(Kind::Hang),
        reason: Some("deadlock".into()),
        diagnosis: Some(Diagnosis { cause: Some(Failure::Deadlock), summary, evidence }),
        ..waits::crash_of(all, members[0], &[&cycle, members, &held_up].concat())
    }
}
