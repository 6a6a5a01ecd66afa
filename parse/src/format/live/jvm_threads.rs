//! A thread in a dump of HotSpot, `ThreadMXBean` or Android, with its locks.

use crash::{Frame, Thread};
use rustc_hash::FxHashMap;

use super::waits::{Lock, Waiter};
use crate::pattern::{groups, pattern};

#[derive(Default)]
pub struct JavaThread {
    pub thread: Thread,
    /// The runtime's number for it, by which another thread names its lock's holder.
    pub number: Option<u64>,
    /// Where HotSpot keeps it, which differs from process to process.
    pub address: Option<u64>,
    pub is_android: bool,
    pub is_blocked: bool,
    /// Android prints these above the Java frames.
    pub native_frames: Vec<Frame>,
    pub wanted: Option<Lock>,
    pub holder_number: Option<u64>,
    pub holder_name: Option<String>,
    /// It will give up waiting.
    is_timed: bool,
    held: Vec<String>,
    /// `Object.wait` lets go of a monitor that a frame below still shows as locked.
    released: Option<String>,
}

impl JavaThread {
    pub fn named(name: &str) -> Self {
        Self { thread: Thread { name: Some(name.into()), ..Thread::default() }, ..Self::default() }
    }

    pub fn of_heading(text: &str) -> Option<Self> {
        if !text.starts_with(['"', '#']) {
            return None;
        }
        let heading = pattern!(
            r#"^"(.*?)"( (?:.* )?(?:prio=\d|tid=\w|[Ii]d=\d|nid=\w|sysTid=\d).*)|^#(\d+) "(.*)"((?: virtual)?(?: [A-Z_]+ \S+)?)$"#
        );
        let heading = groups(heading, text)?;
        let rest = heading.get(2).unwrap_or(heading.str(5));
        let value = |regex| groups(regex, rest);
        let android = value(pattern!(r"\btid=(\d+)(?: [A-Z(]|$)"));
        let number = value(pattern!(r"(?:^#|\b[Ii]d=)(\d+)")).and_then(|id| id.number(1));
        let number = android.as_ref().and_then(|id| id.number(1)).or(number).or(heading.number(3));
        let id = value(pattern!(r"\b(?:nid|sysTid)=(\w+)")).and_then(|id| id.offset(1));
        let mut new = Self {
            number,
            address: value(pattern!(r"\btid=(0x\h+)")).and_then(|at| Some(at.hex(1)?.0)),
            is_android: android.is_some(),
            ..Self::named(heading.get(1).unwrap_or(heading.str(4)))
        };
        new.thread.id = id.map(|id| id.0).or(number);
        new.take_state(rest);
        if let Some(owned) = value(pattern!(r#" on (?:lock=)?(\S+) owned by "(.*)" Id=(\d+)"#)) {
            new.wanted = lock(owned.str(1));
            (new.holder_name, new.holder_number) = (owned.string(2), owned.number(3));
        }
        Some(new)
    }

    fn take_state(&mut self, text: &str) {
        self.is_blocked |= ["BLOCKED", "Blocked", "MONITOR"].iter().any(|word| text.contains(word));
        self.is_timed |= text.contains("TIMED_WAITING");
    }

    pub fn add_frame(&mut self, frame: Frame) {
        // A thread holds a class while it runs its initializer.
        let class = frame.function.as_deref().and_then(|name| name.strip_suffix(".<clinit>"));
        self.held.extend(class.map(initializer));
        self.thread.frames.push(frame);
    }

    /// Takes a line that says what the thread holds or waits for.
    pub fn take_remark(&mut self, text: &str) -> bool {
        if let Some(state) = text.strip_prefix("java.lang.Thread.State: ") {
            self.take_state(state);
        } else if let Some(facts) = text.strip_prefix("| ") {
            let id = groups(pattern!(r"sysTid=(\d+)"), facts).and_then(|id| id.number(1));
            self.thread.id = id.or(self.thread.id);
        } else if let Some(remark) = text.strip_prefix("- ") {
            self.take_lock(remark.trim_start());
        } else if let Some(owner) = groups(pattern!(r#"^owned by "?(.*?)"? [Ii]d=(\d+)$"#), text) {
            (self.holder_name, self.holder_number) = (owner.string(1), owner.number(2));
        } else {
            let others = ["Locked ", "Number of locked", "...", "(no managed", "No compile task"];
            return others.iter().any(|start| text.starts_with(start));
        }
        true
    }

    fn take_lock(&mut self, remark: &str) {
        let starts = |words: &[&str]| words.iter().any(|start| remark.starts_with(start));
        let class = remark.strip_prefix("waiting on the Class initialization monitor for ");
        if let Some(class) = class {
            self.wanted = Some(Lock { kind: initializer(class), address: None });
        } else if starts(&["waiting to ", "blocked on "]) {
            let unknown = || Lock { kind: "a monitor".into(), address: None };
            self.wanted = Some(lock(remark).unwrap_or_else(unknown));
        } else if starts(&["waiting on", "sleeping on", "parking to "]) {
            let lock = lock(remark);
            self.released = lock.as_ref().map(key).cloned();
            // Idle threads park too, but on conditions, queues and futures, which nobody holds.
            let is_lock = |lock: &Lock| lock.kind.contains("Lock$") || self.is_blocked;
            self.wanted = self.wanted.take().or(lock.filter(is_lock));
        } else if !starts(&["eliminated", "None"]) {
            self.held.extend(lock(remark).as_ref().map(key).cloned());
        }
        let holder = pattern!(r"(?:held by (?:thread |tid=|threadid=)|owner #)(\d+)");
        self.holder_number =
            groups(holder, remark).and_then(|id| id.number(1)).or(self.holder_number);
    }

    /// The JVM's own search for deadlocks has found it waiting.
    pub fn is_found_waiting(&mut self, lock: Option<Lock>, holder: &str) {
        self.wanted = self.wanted.take().or(lock);
        (self.holder_name, self.is_timed) = (Some(holder.into()), false);
    }
}

fn initializer(class: &str) -> String {
    format!("the initializer of {class}")
}

fn key(lock: &Lock) -> &String {
    lock.address.as_ref().unwrap_or(&lock.kind)
}

/// `<0x7f> (a a.Stock)`, `(object 0x7f, a a.Stock)` or `a.Stock@7f`.
pub fn lock(text: &str) -> Option<Lock> {
    let lock = pattern!(r"(0x\h+)(?:> \(|, \(?)a ([^)]+)\)|([\w.$\[;]+)@(\h+)");
    let lock = groups(lock, text)?;
    let digits = lock.hex(1).or(lock.hex(4))?;
    Some(Lock { kind: lock.string(2).or(lock.string(3))?, address: Some(digits.to_string()) })
}

/// Finds the holder of each lock that a thread waits for.
pub fn link(threads: Vec<JavaThread>) -> Vec<Waiter> {
    let (mut by_lock, mut by_number) = (FxHashMap::default(), FxHashMap::default());
    let mut by_name = FxHashMap::<&str, Vec<usize>>::default();
    for (at, it) in threads.iter().enumerate() {
        let is_kept = |held: &&String| {
            Some(*held) != it.released.as_ref() && Some(*held) != it.wanted.as_ref().map(key)
        };
        by_lock.extend(it.held.iter().filter(is_kept).map(|held| (held, at)));
        by_number.extend(it.number.map(|number| (number, at)));
        // A name is all that the JVM's own search gives, and those that it names wait themselves.
        if let (Some(name), Some(_)) = (&it.thread.name, &it.holder_name) {
            by_name.entry(name).or_default().push(at);
        }
    }
    let holder = |(at, it): (usize, &JavaThread)| {
        let wanted = it.wanted.as_ref().filter(|_| !it.is_timed)?;
        let named = || by_name.get(it.holder_name.as_deref()?)?.iter().find(|other| **other != at);
        let numbered = it.holder_number.and_then(|number| by_number.get(&number));
        numbered.or(by_lock.get(key(wanted))).or_else(named).copied().filter(|other| *other != at)
    };
    let holders: Vec<Option<usize>> = threads.iter().enumerate().map(holder).collect();
    let waiter = |(JavaThread { mut thread, wanted, native_frames, .. }, holder)| {
        if thread.frames.is_empty() {
            thread.frames = native_frames;
        }
        Waiter { thread, lock: wanted, holder }
    };
    threads.into_iter().zip(holders).map(waiter).collect()
}
