//! What the goroutines of a dump wait for. Go does not record who holds a mutex.

use crash::{Crash, Diagnosis, Failure, Frame, Kind, counted};
use rustc_hash::FxHashSet;

use super::stacks::Goroutine;
use crate::format::live::waits::{self, Lock, Waiter};

impl Goroutine {
    fn calls(&self, test: impl Fn(&str) -> bool) -> bool {
        self.thread.frames.iter().filter_map(|frame| frame.function.as_deref()).any(test)
    }

    /// The innermost call that is not the runtime's.
    fn site(&self) -> Option<&Frame> {
        let is_runtime = |name: &str| {
            ["runtime.", "internal/", "sync.", "os/signal.", "unique."]
                .iter()
                .any(|start| name.starts_with(start))
        };
        self.thread.frames.iter().find(|frame| !frame.function.as_deref().is_some_and(is_runtime))
    }

    /// Before Go 1.20 the state was `semacquire` for wait groups too.
    fn waits_for_mutex(&self) -> bool {
        self.state.contains("Mutex.")
            || matches!(&*self.state, "semacquire" | "")
                && self.calls(|name| name.contains("sync.runtime_Semacquire"))
                && self
                    .calls(|name| name.ends_with("Mutex).Lock") || name.ends_with("Mutex).RLock"))
    }

    /// Whether it will go on by itself, and so may yet unlock a mutex.
    fn is_at_work(&self) -> bool {
        let is_waiting = ["chan ", "select", "sync.", "semacquire"]
            .iter()
            .any(|state| self.state.starts_with(state));
        // Keeping the program alive, listening and writing this dump take no locks.
        let is_aside = self.site().is_none()
            || self.state == "sleep" && self.thread.id == Some(1)
            || self.calls(|name| {
                name.ends_with(").Accept")
                    || name.contains("pprof.writeGoroutine")
                    || name.ends_with(").backgroundRead")
                    || name == "syscall.Kill"
            });
        !is_waiting && !is_aside && !self.waits_for_mutex()
    }

    fn lock(&self) -> Option<Lock> {
        let address = self.mutex.map(|address| address.to_string());
        self.waits_for_mutex().then(|| Lock { kind: "a mutex".into(), address })
    }

    fn sentence(&self) -> Option<String> {
        let who = self.thread.id.map_or("A goroutine".into(), |id| format!("Goroutine {id}"));
        let long = self.minutes.map(|count| format!(", and has for {}", counted(count, "minute")));
        let what = self.lock().map_or(format!("({})", self.state), |_| "for a mutex".into());
        let place = self.site()?.function.as_ref()?;
        Some(format!("{who} waits {what} in {place}{}.", long.unwrap_or_default()))
    }
}

/// The most goroutines that a diagnosis describes.
const MOST_DESCRIBED: usize = 8;

fn sentences(dump: &[Goroutine], involved: &[usize]) -> Vec<String> {
    involved.iter().filter_map(|at| dump[*at].sentence()).take(MOST_DESCRIBED).collect()
}

fn waiters(dump: &[Goroutine], lock: impl Fn(&Goroutine) -> Option<Lock>) -> Vec<Waiter> {
    dump.iter().map(|it| Waiter { lock: lock(it), ..Waiter::from(it.thread.clone()) }).collect()
}

/// What is added to the crash when the runtime itself has found that nothing can run.
pub fn all_asleep(dump: &[Goroutine]) -> Crash {
    let lock = |it: &Goroutine| it.lock().or(Some(Lock { kind: it.state.clone(), address: None }));
    let all = waiters(dump, lock);
    let mut involved = Vec::from_iter((0..dump.len()).filter(|at| dump[*at].site().is_some()));
    waits::sort(&all, &mut involved);
    involved.sort_by_key(|at| !dump[*at].waits_for_mutex());
    let summary = "Deadlock: every goroutine waits, and none is left to wake another".into();
    let evidence = sentences(dump, &involved);
    Crash {
        kind: Some(Kind::Hang),
        diagnosis: Some(Diagnosis { cause: Some(Failure::Deadlock), summary, evidence }),
        blocked: waits::blocked(&all, &involved),
        ..Crash::default()
    }
}

/// What is added to the crash when a signal from outside ended a program that hung.
pub fn when_killed(dump: &[Goroutine]) -> Crash {
    let hang = on_request(dump.to_vec()).filter(|it| !it.is_snapshot);
    let Crash { kind, diagnosis, blocked, .. } = hang.unwrap_or_default();
    Crash { kind, diagnosis, blocked, ..Crash::default() }
}

/// A dump that was asked for is a hang if a mutex has been awaited for minutes, or if several
/// are awaited and too few goroutines are at work to hold them.
pub fn on_request(mut dump: Vec<Goroutine>) -> Option<Crash> {
    dump.retain(|it| it.thread.id != Some(0));
    let mut all = waiters(&dump, Goroutine::lock);
    let mut stuck = Vec::from_iter(
        (0..dump.len()).filter(|at| all[*at].lock.is_some() && dump[*at].site().is_some()),
    );
    waits::sort(&all, &mut stuck);
    stuck.sort_by_key(|at| dump[*at].minutes.is_none());
    let at_work = dump.iter().filter(|it| it.is_at_work()).count();
    let mutexes = FxHashSet::from_iter(stuck.iter().filter_map(|at| dump[*at].mutex)).len();
    // Without addresses, two places may well wait for one mutex.
    let unknown = stuck.iter().filter(|at| dump[**at].mutex.is_none());
    let places = FxHashSet::from_iter(unknown.map(|at| dump[*at].site())).len();
    let is_main_idle = !dump.iter().any(|it| it.thread.id == Some(1) && it.state == "sleep");
    let is_crossed =
        mutexes > at_work.max(1) || at_work == 0 && is_main_idle && mutexes + places > 1;
    let minutes = stuck.first().and_then(|first| dump[*first].minutes);
    if !is_crossed && minutes.is_none() {
        // Goroutines have no names, and their stacks may not show whether they wait.
        for (waiter, it) in all.iter_mut().zip(dump) {
            waiter.thread.name = Some(it.state).filter(|state| !state.is_empty());
        }
        return waits::snapshot(all);
    }
    let is_deadlock = is_crossed && (at_work == 0 || minutes.is_some());
    let summary = match minutes {
        _ if is_deadlock => format!(
            "Deadlock: {} goroutines wait for mutexes, and none at work is seen that could unlock them",
            stuck.len()
        ),
        Some(count) => {
            format!("A goroutine has waited for a mutex for {}", counted(count, "minute"))
        }
        None => "More mutexes are waited for than goroutines are at work to unlock them".into(),
    };
    let mut evidence = sentences(&dump, &stuck);
    evidence.push("Go does not record which goroutine holds a mutex.".into());
    Some(Crash {
        kind: Some(Kind::Hang),
        reason: Some(if is_deadlock { "deadlock" } else { "hang" }.into()),
        diagnosis: Some(Diagnosis {
            cause: is_deadlock.then_some(Failure::Deadlock),
            summary,
            evidence,
        }),
        ..waits::crash_of(all, stuck[0], &stuck)
    })
}
