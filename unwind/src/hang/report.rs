//! Puts a hang into words.

use crash::{Blocked, Crash, Diagnosis, Failure, Kind, ThreadLabel, counted};

use super::graph::{Proof, Trouble};
use super::{Holder, Wait};
use crate::dump::ThreadState;
use crate::walk::Walker;

const MAX_BLOCKED: usize = 256;
const MAX_SENTENCES: usize = 8;

pub struct Report<'a, 'w> {
    pub walker: &'a Walker<'w>,
    pub threads: &'a [ThreadState],
    pub waits: &'a [Option<Wait>],
}

impl Report<'_, '_> {
    /// `first` is the thread of `trouble` that stands for the hang.
    pub fn hang(&self, trouble: &Trouble, first: usize, crash: &mut Crash) {
        let mut involved = trouble.threads.clone();
        let start = involved.iter().position(|&at| at == first).unwrap_or(0);
        involved.rotate_left(start);
        crash.blocked = involved.iter().take(MAX_BLOCKED).map(|&at| self.blocked(at)).collect();
        let lock = crash.blocked.first().and_then(|it| it.waits_for.clone()).unwrap_or_default();
        let (summary, ground) = match (trouble.proof, involved.len()) {
            (Proof::Cycle, 1) => {
                (format!("A thread waits for {lock}, which it holds itself"), None)
            }
            (Proof::Cycle, count) => {
                (format!("{count} threads are deadlocked, each waiting for another of them"), None)
            }
            (Proof::Abandoned, _) => (
                format!("A thread waits for {lock}, whose holder ended without releasing it"),
                Some("The holder is not among the threads of the process."),
            ),
            (Proof::Standstill, count) => (
                format!(
                    "Every thread is blocked, with {} on a lock",
                    counted(count as u64, "thread")
                ),
                Some("No thread waits with a time limit, or for input."),
            ),
        };
        let evidence = crash.blocked.iter().take(MAX_SENTENCES).map(sentence);
        let evidence = evidence.chain(ground.map(str::to_owned)).collect();
        crash.diagnosis = Some(Diagnosis { cause: Some(Failure::Deadlock), summary, evidence });
        (crash.kind, crash.fault_address) = (Some(Kind::Hang), None);

        // Those that queue for the same threads' locks are stuck as well.
        involved.sort_unstable();
        let is_involved = |at: &usize| involved.binary_search(at).is_ok();
        let behind = self.lock_waiters().filter(|at| {
            !is_involved(at)
                && self.waits[*at].and_then(Wait::thread).is_some_and(|it| is_involved(&it))
        });
        let room = MAX_BLOCKED - crash.blocked.len();
        crash.blocked.extend(behind.take(room).map(|at| self.blocked(at)));
    }

    /// A wait for a lock is no sign of trouble, but is the first thing to look at.
    pub fn contention(&self, crash: &mut Crash) {
        let waiters = self.lock_waiters().take(MAX_SENTENCES);
        crash.notes.extend(waiters.map(|at| sentence(&self.blocked(at))));
    }

    fn lock_waiters(&self) -> impl Iterator<Item = usize> {
        (0..self.waits.len()).filter(|&at| matches!(self.waits[at], Some(Wait::Lock { .. })))
    }

    fn blocked(&self, at: usize) -> Blocked {
        let (waits_for, held_by) = match self.waits[at] {
            Some(Wait::Lock { kind, address, holder }) => {
                let name = self.walker.code.variable_at(address);
                let name = name.unwrap_or_else(|| format!("{address:#x}"));
                let holder = match holder {
                    Holder::Thread(other) => Some(self.label(other)),
                    Holder::Gone(id) => Some(ThreadLabel { id: Some(id), name: None }),
                    Holder::Unknown => None,
                };
                (Some(format!("{kind} {name}")), holder)
            }
            Some(Wait::Join(other)) => (Some(JOIN.to_owned()), Some(self.label(other))),
            Some(Wait::Wakeup) | None => (None, None),
        };
        Blocked { thread: self.label(at), waits_for, held_by }
    }

    fn label(&self, at: usize) -> ThreadLabel {
        ThreadLabel { id: Some(self.threads[at].id), name: self.threads[at].name.clone() }
    }
}

const JOIN: &str = "the end of a thread";

fn sentence(Blocked { thread, waits_for, held_by }: &Blocked) -> String {
    let thread = thread.to_string().replacen('t', "T", 1);
    match (waits_for.as_deref().unwrap_or_default(), held_by) {
        (JOIN, Some(other)) => format!("{thread} waits for {other} to end."),
        (lock, Some(holder)) => format!("{thread} waits for {lock}, which {holder} holds."),
        (lock, None) => format!("{thread} waits for {lock}, whose holder the dump does not tell."),
    }
}
