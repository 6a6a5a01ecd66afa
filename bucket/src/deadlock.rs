//! Where the threads of a deadlock wait.

use crash::{Blocked, Crash, Frame, ThreadLabel};

use crate::call::Call;
use crate::rules::Rules;
use crate::signature::distinct;
use crate::stack::Stack;
use crate::subject::Subject;

/// Without a name, a frame may be the function that every lock goes through.
const UNNAMED_FRAMES: usize = 3;

/// The last parts of the names of functions that take a lock for their caller, in lower case.
const LOCKERS: [&str; 10] = [
    "lock",
    "rlock",
    "acquire",
    "wait",
    "enter",
    "guard",
    "locker",
    "lockguard",
    "scopedlock",
    "scoped_lock",
];

/// For each thread that is part of the deadlock, the labels of its place. They are sorted, so it
/// does not matter which thread the report begins with. Empty if the report does not say.
pub(crate) fn places(subject: &Subject, rules: &Rules) -> Vec<String> {
    let crash = &*subject.crash;
    let mut places = Vec::new();
    for frames in members(crash).into_iter().filter_map(|it| frames_of(crash, &it.thread)) {
        let stack = Stack::of(frames.iter(), subject, rules);
        places.extend(waiting(&stack).into_iter().map(|at| stack.calls[at].label(crash)));
    }
    places.sort_unstable();
    places.dedup();
    places
}

/// The indexes of the frames that say where a thread waits.
pub(crate) fn waiting(stack: &Stack) -> Vec<usize> {
    let is_locker = |call: &Call| call.is_named_any(&LOCKERS);
    let has_more = stack.own().any(|(_, call)| !is_locker(call));
    let calls = stack.own().skip_while(|(_, call)| has_more && is_locker(call));
    let is_named = calls.clone().next().is_some_and(|(_, call)| call.function.is_some());
    distinct(calls, if is_named { 1 } else { UNNAMED_FRAMES })
}

/// Threads that merely queue behind the others differ from one time to the next.
fn members(crash: &Crash) -> Vec<&Blocked> {
    let holder = |waiter: &&Blocked| {
        crash.blocked.iter().find(|it| Some(&it.thread) == waiter.held_by.as_ref())
    };
    let is_in_circle = |waiter: &&Blocked| {
        let mut chain = std::iter::successors(holder(waiter), holder).take(crash.blocked.len());
        chain.any(|it| it.thread == waiter.thread)
    };
    let wants_mutex = |it: &&Blocked| it.waits_for.as_ref().is_some_and(|it| it.contains("mutex"));
    let those = |test: &dyn Fn(&&Blocked) -> bool| {
        Some(Vec::from_iter(crash.blocked.iter().filter(test))).filter(|it| !it.is_empty())
    };
    // Go records no holders.
    those(&is_in_circle)
        .or_else(|| those(&wants_mutex))
        .or_else(|| those(&|_| true))
        .unwrap_or_default()
}

fn frames_of<'a>(crash: &'a Crash, label: &ThreadLabel) -> Option<&'a [Frame]> {
    let is = |id: Option<u64>, name: &Option<String>| match label.id {
        Some(_) => id == label.id,
        None => name.is_some() && *name == label.name,
    };
    if is(crash.thread_id, &crash.thread_name) {
        return Some(&crash.frames);
    }
    crash.threads.iter().find(|it| is(it.id, &it.name)).map(|it| &*it.frames)
}
