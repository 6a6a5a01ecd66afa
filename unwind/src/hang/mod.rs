//! Dumps of processes that had not failed: deadlocks, and snapshots with no sign of trouble.

mod critical_section;
mod futex;
mod graph;
mod handler;
mod report;

use crash::{Crash, Os, Text};

use crate::dump::ThreadState;
use crate::walk::{StackFrame, Walker};

/// The threads of a hang are told apart by this many frames.
const COMPARED_FRAMES: usize = 64;
/// No more threads than this are walked to choose among them.
const COMPARED_THREADS: usize = 1024;

/// Why the dump was written.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stop {
    /// The process failed, or the dump does not tell.
    Failure,
    /// It was killed from outside or asked for the dump, as a watchdog does. That is a crash
    /// unless a deadlock explains it.
    Request,
    /// A tool dumped it as it ran.
    Live,
}

/// What a thread waits for, with no time limit.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Wait {
    Lock {
        kind: &'static str,
        address: u64,
        holder: Holder,
    },
    /// The end of the thread with this index.
    Join(usize),
    /// A word from another thread of the process, as on a condition variable.
    Wakeup,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Holder {
    /// By its index.
    Thread(usize),
    /// The id of a thread that has ended.
    Gone(u64),
    Unknown,
}

/// Tells a hang and a snapshot from a crash, and puts first the thread that stands for it.
pub(crate) fn settle(stop: Stop, crash: &mut Crash, threads: &mut [ThreadState], walker: &Walker) {
    if stop == Stop::Failure
        || (stop == Stop::Live && handler::find_fault(crash, threads, walker).is_some())
    {
        return;
    }
    let waits = match crash.os {
        Some(Os::Linux | Os::Android) => futex::waits(walker, threads),
        Some(Os::Windows) => critical_section::waits(walker, threads),
        _ => Vec::new(),
    };
    let is_main = |at: usize| Some(threads[at].id) == crash.pid.map(u64::from);
    // By their stacks, so that one bug shows the same thread whatever the ids and addresses were.
    let troubles = graph::troubles(&waits);
    let involved = troubles.iter().flat_map(|it| it.threads.iter().map(move |&at| (at, it)));
    let waiters = involved.filter(|&(at, _)| matches!(waits[at], Some(Wait::Lock { .. })));
    let chosen = waiters
        .take(COMPARED_THREADS)
        .min_by_key(|(at, trouble)| (trouble.proof, is_main(*at), places(walker, &threads[*at])));
    match chosen {
        Some((first, trouble)) => {
            report::Report { walker, threads, waits: &waits }.hang(trouble, first, crash);
            threads[..=first].rotate_right(1);
        }
        None if stop == Stop::Live => {
            report::Report { walker, threads, waits: &waits }.contention(crash);
            snapshot(crash, threads);
        }
        None => {}
    }
}

/// On Linux the main thread has the id of the process. Elsewhere it is listed first.
pub(crate) fn snapshot(crash: &mut Crash, threads: &mut [ThreadState]) {
    crash.is_snapshot = true;
    let is_main = |thread: &ThreadState| {
        Some(thread.id) == crash.pid.map(u64::from) && thread.registers.is_some()
    };
    let is_linux = matches!(crash.os, Some(Os::Linux | Os::Android));
    if let Some(main) = threads.iter().position(is_main).filter(|_| is_linux) {
        threads[..=main].rotate_right(1);
    }
}

/// The names in a stack, which are the same in every build, and then its offsets.
fn places(walker: &Walker, thread: &ThreadState) -> (Vec<Text>, Vec<u32>) {
    let frames = top_frames(walker, thread, COMPARED_FRAMES);
    let calls = frames.iter().map(|frame| frame.address.wrapping_sub(1));
    let names = calls.clone().flat_map(|call| walker.code.names_at(call));
    (names.collect(), calls.filter_map(|call| Some(walker.code.modules.at(call)?.1)).collect())
}

fn top_frames(walker: &Walker, thread: &ThreadState, most: usize) -> Vec<StackFrame> {
    thread.registers.iter().flat_map(|registers| walker.frames(registers)).take(most).collect()
}
