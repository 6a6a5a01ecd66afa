//! Folds the threads that have equal stacks, so that a dump of hundreds can be read.

use std::cmp::{Ordering, Reverse};
use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use crate::{Crash, Frame};

/// The JVM numbers its lambdas after this, in the order in which it meets them.
const LAMBDA: &str = "$$Lambda";

/// Threads with one stack.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ThreadGroup {
    /// The threads' names, or else their ids, each once.
    pub names: Vec<String>,
    pub count: usize,
    pub frames: Vec<Frame>,
}

/// All threads of `crash`, its own too. The largest group is first, and threads without a stack
/// are last.
pub fn fold_threads(crash: &Crash) -> Vec<ThreadGroup> {
    let own = (&crash.thread_name, crash.thread_id, &crash.frames);
    let own =
        Some(own).filter(|(name, id, frames)| name.is_some() || id.is_some() || !frames.is_empty());
    let others = crash.threads.iter().map(|thread| (&thread.name, thread.id, &thread.frames));
    let (mut groups, mut known) = (Vec::new(), HashMap::new());
    for (name, id, frames) in own.into_iter().chain(others) {
        let index = *known.entry(Vec::from_iter(frames.iter().map(place))).or_insert_with(|| {
            groups.push(ThreadGroup { frames: frames.clone(), ..ThreadGroup::default() });
            groups.len() - 1
        });
        groups[index].count += 1;
        groups[index].names.extend(name.clone().or(id.map(|id| id.to_string())));
    }
    for group in &mut groups {
        let mut seen = HashSet::new();
        group.names.retain(|name| seen.insert(name.clone()));
    }
    groups.sort_by_key(|group| (group.frames.is_empty(), Reverse(group.count)));
    groups
}

/// Where a frame is, without how it was found or what its variables hold.
fn place(frame: &Frame) -> impl Eq + std::hash::Hash {
    let address = frame.offset.or(frame.address).filter(|_| frame.function.is_none());
    let function = frame.function.as_deref().and_then(|name| name.split(LAMBDA).next());
    (&frame.module, function, &frame.file, frame.line, address)
}

/// An order of stacks that is the same in every run of a program, so that choosing among threads
/// by it gives one bug one signature.
pub fn stack_order(a: &[Frame], b: &[Frame]) -> Ordering {
    fn names(frames: &[Frame]) -> impl Iterator<Item = &str> {
        let names = frames.iter().filter_map(|frame| frame.function.as_deref());
        names.filter(|name| !name.contains(LAMBDA))
    }
    let place = |frame: &Frame| (frame.line, frame.offset);
    names(a).cmp(names(b)).then_with(|| a.iter().map(place).cmp(b.iter().map(place)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Thread, Trust};

    #[test]
    fn equal_stacks_are_folded_and_the_largest_group_is_first() {
        let thread =
            |id, name: Option<&str>, frames| Thread { id, name: name.map(Into::into), frames };
        let scanned = Frame { trust: Some(Trust::Scan), ..Frame::named("take") };
        let crash = Crash {
            thread_name: Some("main".into()),
            frames: vec![Frame::named("sleep")],
            threads: vec![
                thread(None, Some("gc"), Vec::new()),
                thread(Some(7), None, vec![Frame::named("take")]),
                thread(Some(8), Some("pool"), vec![scanned]),
                thread(None, None, vec![Frame::named("take")]),
            ],
            ..Crash::default()
        };
        let groups = fold_threads(&crash).into_iter().map(|it| (it.count, it.names.join(" ")));
        assert_eq!(
            Vec::from_iter(groups),
            [(3, "7 pool".into()), (1, "main".into()), (1, "gc".into())]
        );
        assert_eq!(fold_threads(&Crash::default()), []);
    }
}
