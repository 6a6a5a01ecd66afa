//! Android's dumps of a process, and whether one is of an app that did not respond.

use crash::{Crash, Diagnosis, Failure, Kind, Os, Thread};

use super::jvm::{Dump, deadlock};
use super::jvm_threads::{JavaThread, link};
use super::waits::{self, Waiter};
use crate::format::{Found, facts, lines, native};
use crate::line::Line;
use crate::pattern::pattern;
use crate::time;

/// Lines above a dump that may say why it was taken.
const HEADER_LINES: usize = 200;
/// Lines between two processes of one file. Each has its wait channels and native daemons there.
const PROCESS_GAP: usize = 5000;

/// A file of traces starts with the app that hung, and goes on with the system's processes.
#[derive(Default)]
pub struct Processes {
    /// Where the last dump ended.
    end: usize,
    /// The command of the first process, and whether it hung.
    first: Option<(Option<String>, bool)>,
}

impl Processes {
    pub fn finish(&mut self, mut dump: Dump, lines: &[Line]) -> Option<Found> {
        let start = dump.lines.start;
        let above = &lines[self.end.max(start.saturating_sub(HEADER_LINES)).min(start)..start];
        let header = &lines[start..dump.body];
        let field = |regex| lines::first(regex, header).and_then(|value| value.string(1));
        let command = field(pattern!(r"^Cmd line: (.*)"));
        let subject = lines::first(pattern!(r"^(?:Subject|Reason): (.*)"), above);
        let is_announced = subject
            .as_ref()
            .is_some_and(|it| it.str(0).starts_with("Subject") && !header.is_empty())
            || lines::first(pattern!(r"\bANR in |AT LAST ANR|_anr\b|type: 'anr'"), above).is_some();
        let is_routine =
            lines::first(pattern!(r"TRACES JUST NOW|[Aa]borting|All threads:"), above).is_some();
        let first = self.first.take().filter(|(first, _)| {
            !is_announced
                && !is_routine
                && *first != command
                && start.saturating_sub(self.end) < PROCESS_GAP
        });
        self.end = dump.lines.end;

        let mut threads = dump.take_threads();
        let main = threads.iter().position(|it| it.number == Some(1));
        let is_stuck = |main: &JavaThread| main.is_blocked || !header.is_empty() && !is_idle(main);
        let hung = main.filter(|main| {
            is_announced || first.is_none() && !is_routine && is_stuck(&threads[*main])
        });
        // A signature is made of the Java frames, which these would bury.
        let native = hung.filter(|main| !threads[*main].thread.frames.is_empty());
        let native = native.map(|main| std::mem::take(&mut threads[main].native_frames));
        let all = link(threads);
        let mut members = waits::in_cycles(&all);
        waits::sort(&all, &mut members);
        let is_bystander = first.as_ref().is_some_and(|(_, hung)| *hung);
        self.first = first.or(Some((command.clone(), hung.is_some())));
        let mut crash = match hung {
            Some(main) => {
                Crash { message: subject.and_then(|it| it.string(1)), ..anr(all, main, &members) }
            }
            None if !members.is_empty() => deadlock(all, &members),
            None if is_bystander => return None,
            None => waits::snapshot(all)?,
        };
        let name = Some("Native frames of main".to_owned());
        crash.threads.extend(native.filter(|it| !it.is_empty()).map(|frames| Thread {
            id: None,
            name,
            frames,
        }));
        crash.os = Some(Os::Android);
        crash.cpu = field(pattern!(r"^ABI: '(.*)'")).and_then(|abi| native::cpu(&abi));
        crash.pid = field(pattern!(r"^----- pid (\d+)")).and_then(|pid| pid.parse().ok());
        crash.crashed_at =
            field(pattern!(r"^----- pid \d+ at (.*)")).and_then(|at| time::find(&at));
        crash.product =
            command.as_deref().and_then(|it| it.split([' ', ':']).next()).map(Into::into);
        crash.command = command;
        facts::android(&mut crash, header);
        Some(Found::live(crash, dump.lines))
    }
}

fn is_idle(main: &JavaThread) -> bool {
    let top = main.thread.frames.first().and_then(|frame| frame.function.as_deref());
    top.is_none_or(|name| name.ends_with(".nativePollOnce"))
}

fn anr(all: Vec<Waiter>, main: usize, deadlocked: &[usize]) -> Crash {
    let chain = waits::chain(&all, main);
    let last = &all[chain[chain.len() - 1]];
    let is_deadlock = chain.iter().any(|at| deadlocked.contains(at));
    let top = last.thread.frames.first().and_then(|frame| frame.function.as_deref());
    let place = top.map(|name| format!(" in {name}")).unwrap_or_default();
    let why = match chain.len() {
        _ if is_deadlock => "its main thread is caught in a deadlock".to_owned(),
        1 if last.lock.is_some() => format!("its main thread waits for a lock{place}"),
        1 if place.ends_with(".nativePollOnce") => {
            "its main thread was idle again when the trace was taken".to_owned()
        }
        1 => format!("its main thread was busy{place}"),
        _ => format!("its main thread is held up by {}{place}", last.label()),
    };
    let diagnosis = Diagnosis {
        cause: is_deadlock.then_some(Failure::Deadlock),
        summary: format!("The app did not respond: {why}"),
        evidence: waits::describe(&all, &chain),
    };
    let involved = [&chain, deadlocked, &waits::held_up(&all)].concat();
    Crash {
        kind: Some(Kind::Hang),
        reason: Some("ANR".into()),
        diagnosis: Some(diagnosis),
        ..waits::crash_of(all, main, &involved)
    }
}
