//! Dumps of a live process with no sign of trouble: set aside, or a hang if the sender says so.

use crash::identity::Evidence;
use crash::{Crash, Diagnosis, Fields, Frame, Kind, Thread, stack_order};

use crate::Reports;

/// The most snapshots that are kept of one upload.
const MOST_SNAPSHOTS: usize = 16;
/// How deep a runtime's own frames go before the call that tells what a thread waits for.
const TOP_FRAMES: usize = 8;

/// Parts of the names of functions, in lower case.
const LOCKING: &[&str] = &[
    "lll_lock_wait",
    "mutex_lock",
    "mutexwait",
    "rwlock_",
    "mutex::lock",
    "mutex).lock",
    "mutex).rlock",
    "lock.lock",
    "entercriticalsection",
    "acquiresrwlock",
    "unfair_lock_lock",
];
const IDLING: &[&str] = &[
    "wait",
    "join",
    "poll",
    "select",
    "sleep",
    "futex",
    "park",
    "pause",
    "accept",
    "kevent",
    "mach_msg",
    "workq",
    "wqthread",
    "delay",
    "getmessage",
    "removeio",
    "sigsuspend",
    "notetsleep",
    "semacquire",
    "signal_recv",
    "syscall_cancel",
];
const READING: &[&str] = &["read", "recv", "write", "send", "connect"];
const DUMPING: &[&str] = &[
    "dumpthreads",
    "getallstacktraces",
    "pprof.write",
    "minidumpwritedump",
    "dbguiremotebreakin",
    "syscall.kill",
];

/// How likely a thread is the one that hangs, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Activity {
    NoStack,
    Idle,
    InputOrOutput,
    Running,
    Locking,
}

impl Reports {
    /// Takes the reports of one file of the upload.
    pub(crate) fn add(&mut self, reports: Vec<(Crash, Evidence)>, fields: &Fields) {
        let mut declared: Vec<usize> = Vec::new();
        for (mut crash, evidence) in reports {
            if crash.is_snapshot && !fields.hang {
                self.snapshots.extend((self.snapshots.len() < MOST_SNAPSHOTS).then_some(crash));
                continue;
            }
            if crash.is_snapshot || fields.hang && shows_no_failure(&crash) {
                declare_hang(&mut crash);
                // People take several dumps of one hang.
                let is_same = |at: &usize| {
                    let (earlier, _) = &self.reports[*at];
                    (earlier.thread_id, &earlier.frames) == (crash.thread_id, &crash.frames)
                };
                if declared.iter().any(is_same) {
                    continue;
                }
                declared.push(self.reports.len());
            }
            self.reports.push((crash, evidence));
        }
    }
}

/// As a dump that a watchdog has asked for.
fn shows_no_failure(crash: &Crash) -> bool {
    crash.format == "minidump" && crash.kind.is_none()
}

fn declare_hang(crash: &mut Crash) {
    let activity = blame(crash);
    let why = match activity {
        Activity::Locking => "The thread shown waits for a lock.",
        Activity::Running => "The thread shown is running, and none waits for a lock.",
        Activity::InputOrOutput => {
            "The thread shown reads, writes or sends, and the others are idle."
        }
        Activity::Idle | Activity::NoStack => "No thread stands out, so the main one is shown.",
    };
    (crash.is_snapshot, crash.kind) = (false, Some(Kind::Hang));
    crash.reason.get_or_insert_with(|| "hang".into());
    crash.diagnosis = Some(Diagnosis {
        cause: None,
        summary: "The sender declared this a hang, and the threads show no deadlock".into(),
        evidence: vec![why.into()],
    });
}

/// Puts the thread that is most likely stuck in the place of the main one, which wins a tie.
fn blame(crash: &mut Crash) -> Activity {
    let judge = |id: Option<u64>, name: &Option<String>, frames: &[Frame]| {
        let mut blocked = crash.blocked.iter().filter(|_| id.is_some() || name.is_some());
        let is_blocked = blocked.any(|it| (it.thread.id, &it.thread.name) == (id, name));
        if is_blocked && !frames.is_empty() {
            Activity::Locking
        } else if crash.format == "go" {
            of_goroutine(name.as_deref(), frames)
        } else {
            activity(frames)
        }
    };
    let own = judge(crash.thread_id, &crash.thread_name, &crash.frames);
    let others = crash
        .threads
        .iter()
        .enumerate()
        .map(|(at, it)| (judge(it.id, &it.name, &it.frames), at, &it.frames));
    let best = others.max_by(|a, b| a.0.cmp(&b.0).then_with(|| stack_order(b.2, a.2)));
    let Some((activity, at, _)) = best.filter(|(activity, ..)| *activity > own) else { return own };
    let Thread { id, name, frames } = &mut crash.threads[at];
    std::mem::swap(id, &mut crash.thread_id);
    std::mem::swap(name, &mut crash.thread_name);
    std::mem::swap(frames, &mut crash.frames);
    // These were the main thread's.
    crash.registers.clear();
    crash.instruction = None;
    for missing in &mut crash.missing_symbols {
        missing.crashing_thread =
            crash.frames.iter().any(|frame| frame.module.as_deref() == Some(&*missing.module));
    }
    activity
}

/// Go hides the runtime's frames, so only a goroutine's state tells whether it waits.
fn of_goroutine(state: Option<&str>, frames: &[Frame]) -> Activity {
    match (state, activity(frames)) {
        (Some("chan send"), _) => Activity::InputOrOutput,
        (Some("running" | "runnable" | "syscall"), activity)
        | (_, activity @ Activity::Locking) => activity,
        (_, activity) => activity.min(Activity::Idle),
    }
}

fn activity(frames: &[Frame]) -> Activity {
    let name = |frame: &Frame| frame.function.as_deref().unwrap_or_default().to_ascii_lowercase();
    let names = Vec::from_iter(frames.iter().take(TOP_FRAMES).map(name));
    let has = |depth: usize, parts: &[&str]| {
        names.iter().take(depth).any(|name| parts.iter().any(|part| name.contains(part)))
    };
    // A thread has nothing to do with reading.
    let is_transfer =
        |name: &String| READING.iter().any(|part| name.replace("thread", "").contains(part));
    match names.first() {
        None => Activity::NoStack,
        _ if has(TOP_FRAMES, DUMPING) => Activity::Idle,
        _ if has(TOP_FRAMES, LOCKING) => Activity::Locking,
        // Without a name, the top frame is most often a system call.
        Some(top) if top.is_empty() || top == "syscall" || has(3, IDLING) => Activity::Idle,
        _ if names.iter().take(2).any(is_transfer) => Activity::InputOrOutput,
        _ => Activity::Running,
    }
}
