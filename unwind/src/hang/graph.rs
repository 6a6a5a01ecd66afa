//! Which threads can never go on, by who waits for whom.

use super::{Holder, Wait};

/// Why threads can never go on, from the most to the least telling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Proof {
    /// Each waits for the next, and the last for the first.
    Cycle,
    /// The holder of their lock has ended.
    Abandoned,
    /// No thread is left that could release a lock.
    Standstill,
}

#[derive(Debug, PartialEq)]
pub struct Trouble {
    pub proof: Proof,
    /// Indexes, which for a cycle are in its order.
    pub threads: Vec<usize>,
}

impl Wait {
    /// The thread that could end the wait.
    pub(super) fn thread(self) -> Option<usize> {
        match self {
            Self::Lock { holder: Holder::Thread(other), .. } | Self::Join(other) => Some(other),
            _ => None,
        }
    }
}

/// `waits` has one entry for each thread, which is none if the thread may go on by itself.
pub fn troubles(waits: &[Option<Wait>]) -> Vec<Trouble> {
    let mut all = cycles(waits);
    let having = |proof, test: fn(&Wait) -> bool| {
        let threads = (0..waits.len()).filter(|&at| waits[at].as_ref().is_some_and(test));
        Some(Trouble { proof, threads: threads.collect() }).filter(|it| !it.threads.is_empty())
    };
    all.extend(having(Proof::Abandoned, |it| {
        matches!(it, Wait::Lock { holder: Holder::Gone(_), .. })
    }));
    if waits.iter().all(Option::is_some) {
        all.extend(having(Proof::Standstill, |it| matches!(it, Wait::Lock { .. })));
    }
    all
}

/// A thread waits for one other at most, so each is visited once.
fn cycles(waits: &[Option<Wait>]) -> Vec<Trouble> {
    let mut is_visited = vec![false; waits.len()];
    let mut cycles = Vec::new();
    for start in 0..waits.len() {
        let (mut path, mut next) = (Vec::new(), Some(start));
        while let Some(at) = next.filter(|&at| !is_visited[at]) {
            is_visited[at] = true;
            path.push(at);
            next = waits[at].and_then(Wait::thread);
        }
        if let Some(entry) = path.iter().position(|&at| Some(at) == next) {
            cycles.push(Trouble { proof: Proof::Cycle, threads: path.split_off(entry) });
        }
    }
    cycles
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lock(holder: Holder) -> Option<Wait> {
        Some(Wait::Lock { kind: "mutex", address: 0, holder })
    }

    #[test]
    fn a_cycle_leaves_out_those_that_only_queue_behind_it() {
        let held_by = |at| lock(Holder::Thread(at));
        let waits = [Some(Wait::Join(2)), held_by(2), held_by(3), held_by(2), None];
        assert_eq!(troubles(&waits), [Trouble { proof: Proof::Cycle, threads: vec![2, 3] }]);
    }

    #[test]
    fn one_thread_that_can_go_on_may_release_any_lock() {
        assert_eq!(troubles(&[lock(Holder::Unknown), lock(Holder::Thread(2)), None]), []);
        assert_eq!(troubles(&[Some(Wait::Join(1)), Some(Wait::Wakeup)]), []);
        let stuck = troubles(&[Some(Wait::Wakeup), lock(Holder::Unknown)]);
        assert_eq!(stuck, [Trouble { proof: Proof::Standstill, threads: vec![1] }]);
    }
}
