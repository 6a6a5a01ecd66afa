//! Who waits for whom, and the crash that is made of it.

use crash::{Blocked, Crash, Thread, ThreadLabel, stack_order};

/// The most threads that are listed as blocked.
const MOST_BLOCKED: usize = 64;
/// The most threads that a diagnosis describes.
const MOST_DESCRIBED: usize = 8;

#[derive(Default)]
pub struct Waiter {
    pub thread: Thread,
    /// The lock that it cannot take, or whatever else it cannot go on without.
    pub lock: Option<Lock>,
    /// The index of the thread that holds it.
    pub holder: Option<usize>,
}

#[derive(Clone, Default)]
pub struct Lock {
    /// Its class, or the like.
    pub kind: String,
    pub address: Option<String>,
}

impl From<Thread> for Waiter {
    fn from(thread: Thread) -> Self {
        Self { thread, ..Self::default() }
    }
}

impl Waiter {
    pub fn label(&self) -> ThreadLabel {
        ThreadLabel { id: self.thread.id, name: self.thread.name.clone() }
    }
}

/// The threads that wait for each other in a circle.
pub fn in_cycles(all: &[Waiter]) -> Vec<usize> {
    // The thread from which each was first reached.
    let mut reached = vec![None; all.len()];
    let mut members = Vec::new();
    for start in 0..all.len() {
        let (mut path, mut next) = (Vec::new(), Some(start));
        while let Some(at) = next.filter(|at| reached[*at].is_none()) {
            reached[at] = Some(start);
            path.push(at);
            next = all[at].holder;
        }
        members.extend(path.into_iter().skip_while(|at| Some(*at) != next));
    }
    members
}

/// The thread, the holder of its lock, that one's holder, and so on.
pub fn chain(all: &[Waiter], start: usize) -> Vec<usize> {
    let mut chain = vec![start];
    while let Some(next) = all[chain[chain.len() - 1]].holder
        && !chain.contains(&next)
        && chain.len() < MOST_BLOCKED
    {
        chain.push(next);
    }
    chain
}

/// Orders threads in a way that does not depend on the dump's order.
pub fn sort(all: &[Waiter], indexes: &mut [usize]) {
    indexes.sort_by(|a, b| {
        let (a, b) = (&all[*a].thread, &all[*b].thread);
        stack_order(&a.frames, &b.frames).then_with(|| (&a.name, a.id).cmp(&(&b.name, b.id)))
    });
}

/// The threads whose lock has a known holder.
pub fn held_up(all: &[Waiter]) -> Vec<usize> {
    let mut waiting = Vec::from_iter((0..all.len()).filter(|at| all[*at].holder.is_some()));
    sort(all, &mut waiting);
    waiting
}

/// A sentence for each of the first `involved` that waits.
pub fn describe(all: &[Waiter], involved: &[usize]) -> Vec<String> {
    let sentence = |at: &usize| {
        let waiter = &all[*at];
        let holder = waiter.holder.map(|holder| format!(", which {} holds", all[holder].label()));
        let (who, lock) = (waiter.label().to_string(), &waiter.lock.as_ref()?.kind);
        let who = who[..1].to_uppercase() + &who[1..];
        Some(format!("{who} waits for {lock}{}.", holder.unwrap_or_default()))
    };
    involved.iter().filter_map(sentence).take(MOST_DESCRIBED).collect()
}

/// Those of `involved` that wait, each once.
pub fn blocked(all: &[Waiter], involved: &[usize]) -> Vec<Blocked> {
    let mut is_listed = vec![false; all.len()];
    let new = involved.iter().filter(|at| !std::mem::replace(&mut is_listed[**at], true));
    let entry = |at: &usize| {
        let Lock { kind, address } = all[*at].lock.as_ref()?;
        let waits_for =
            address.as_ref().map_or(kind.clone(), |address| format!("{kind} {address}"));
        let held_by = all[*at].holder.map(|holder| all[holder].label());
        Some(Blocked { thread: all[*at].label(), waits_for: Some(waits_for), held_by })
    };
    new.filter_map(entry).take(MOST_BLOCKED).collect()
}

/// The crash whose own thread is `chosen`.
pub fn crash_of(mut all: Vec<Waiter>, chosen: usize, involved: &[usize]) -> Crash {
    let blocked = blocked(&all, involved);
    let Thread { id, name, frames } = all.remove(chosen).thread;
    let threads = all.into_iter().map(|waiter| waiter.thread).collect();
    Crash { thread_id: id, thread_name: name, frames, threads, blocked, ..Crash::default() }
}

/// The main thread, or else the first with a stack, stands in the place of a crashing one.
pub fn snapshot(all: Vec<Waiter>) -> Option<Crash> {
    let is_main = |Waiter { thread, .. }: &Waiter| {
        let mut names = thread.frames.iter().filter_map(|frame| frame.function.as_deref());
        thread.name.as_deref() == Some("main") && !thread.frames.is_empty()
            || names.any(|name| {
                matches!(name, "main" | "main.main" | "wmain" | "WinMain" | "wWinMain" | "<module>")
            })
    };
    let first = all.iter().position(|waiter| !waiter.thread.frames.is_empty())?;
    let main = all.iter().position(is_main).unwrap_or(first);
    let mut involved = Vec::from_iter((0..all.len()).filter(|at| all[*at].lock.is_some()));
    sort(&all, &mut involved);
    Some(Crash { is_snapshot: true, ..crash_of(all, main, &involved) })
}
