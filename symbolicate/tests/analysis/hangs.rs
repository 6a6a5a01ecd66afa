//! Deadlocks and snapshots in real cores and minidumps, with no symbols for system libraries.

use crash::{Crash, Failure, Kind};

use crate::damage::corruptions;
use crate::live::{Program, made, names};
use crate::support::Bench;

/// Each blocked thread as `FUNCTION > WHAT IT WAITS FOR > HOLDER'S FUNCTION`.
fn blocked(crash: &Crash) -> Vec<String> {
    assert_eq!((crash.kind, crash.is_snapshot), (Some(Kind::Hang), false));
    assert_eq!(crash.diagnosis.as_ref().unwrap().cause, Some(Failure::Deadlock));
    assert_eq!(crash.blocked[0].thread.id, crash.thread_id);
    let function = |id| match crash.threads.iter().find(|thread| thread.id == id) {
        Some(thread) => names(&thread.frames)[0],
        None if id == crash.thread_id => names(&crash.frames)[0],
        None => "gone",
    };
    let show = |it: &crash::Blocked| {
        let holder = it.held_by.as_ref().map_or("?", |holder| function(holder.id));
        let lock = it.waits_for.as_deref().unwrap().split(" 0x").next().unwrap();
        format!("{} > {lock} > {holder}", function(it.thread.id))
    };
    crash.blocked.iter().map(show).collect()
}

fn snapshot(bench: &Bench, dump: &[u8]) -> Crash {
    let mut analysis = bench.analyze(dump).unwrap();
    assert_eq!((analysis.crashes.len(), analysis.snapshots.len()), (0, 1));
    analysis.snapshots.remove(0)
}

const CYCLE: [&str; 2] =
    ["audit > mutex stock_lock > restock", "restock > mutex ledger_lock > audit"];

/// Dumps the program as a debugger does, once it has come to rest.
fn dumper() -> impl Fn(&[&str]) -> Crash {
    let program = Program::compiled("locks.cpp", "-O2");
    let bench = program.bench();
    move |arguments| bench.crash(&program.core_at_stop(arguments))
}

#[test]
fn a_cycle_shows_the_same_thread_in_whatever_order_they_started() {
    let dump = dumper();
    for arguments in [&["cycle"][..], &["reversed"], &["cycle", "robust"]] {
        assert_eq!(blocked(&dump(arguments)), CYCLE, "{arguments:?}");
    }
}

#[test]
fn a_cycle_can_pass_through_a_writer_a_join_or_one_thread() {
    let dump = dumper();
    let through_writer =
        ["quote > rwlock prices_lock > reprice", "reprice > mutex stock_lock > quote"];
    assert_eq!(blocked(&dump(&["rwlock"])), through_writer);
    assert_eq!(blocked(&dump(&["rwlock", "write"])), through_writer);
    let through_join = ["take > mutex stock_lock > main", "main > the end of a thread > take"];
    assert_eq!(blocked(&dump(&["join"])), through_join);
    assert_eq!(blocked(&dump(&["relock"])), ["take > mutex stock_lock > take"]);
}

#[test]
fn a_lock_that_nobody_is_left_to_release_is_a_deadlock() {
    let dump = dumper();
    assert_eq!(blocked(&dump(&["abandoned"])), ["take > mutex stock_lock > gone"]);
    assert_eq!(blocked(&dump(&["plain"])), ["take_plain > lock take_plain::word > ?"]);
}

#[test]
fn a_process_that_may_go_on_is_a_snapshot_of_its_main_thread() {
    let program = Program::compiled("locks.cpp", "-O2");
    let bench = program.bench();
    for (state, waiters) in [("busy", 1), ("plain-busy", 1), ("idle", 0)] {
        let crash = snapshot(&bench, &program.core_at_stop(&[state]));
        assert_eq!(
            (crash.is_snapshot, crash.kind, &crash.diagnosis),
            (true, None, &None),
            "{state}"
        );
        assert_eq!((names(&crash.frames)[0], crash.thread_id), ("main", crash.pid.map(u64::from)));
        assert_eq!(crash.notes.iter().filter(|note| note.contains("waits for")).count(), waiters);
    }
}

#[test]
fn a_live_process_that_is_handling_a_fault_has_crashed() {
    let program = Program::compiled("locks.cpp", "-O2");
    let crash = program.bench().crash(&program.core_at_stop(&["fault"]));
    assert_eq!((crash.kind, crash.is_snapshot), (Some(Kind::Crash), false));
    assert!(crash.reason.as_ref().unwrap().starts_with("SIGSEGV"));
    assert!(names(&crash.frames).contains(&"fault"));
}

#[test]
fn a_process_that_was_killed_from_outside_hangs_only_if_it_was_deadlocked() {
    let bench = Bench::with_files(&[&made("locks-arm64"), &made("locks-musl")]);
    assert_eq!(blocked(&bench.crash(&made("locks-arm64-cycle.core"))), CYCLE);
    assert_eq!(blocked(&bench.crash(&made("locks-musl-recursive.core"))), CYCLE);
    let ownerless = ["audit > mutex stock_lock > ?", "restock > mutex ledger_lock > ?"];
    assert_eq!(blocked(&bench.crash(&made("locks-musl-cycle.core"))), ownerless);
    let idle = bench.crash(&made("locks-musl-idle.core"));
    assert_eq!((idle.kind, idle.is_snapshot, idle.blocked.len()), (Some(Kind::Crash), false, 0));
}

#[test]
fn critical_sections_name_their_owners() {
    let with_symbols = Bench::with_files(&[&made("sections.exe"), &made("sections.pdb")]);
    let cycle = ["audit > critical section > restock", "restock > critical section > audit"];
    assert_eq!(blocked(&with_symbols.crash(&made("sections-deadlocked.dmp"))), cycle);
    assert_eq!(Bench::with(&[]).crash(&made("sections-deadlocked.dmp")).blocked.len(), 2);
    assert!(snapshot(&with_symbols, &made("sections-busy.dmp")).is_snapshot);
}

#[test]
fn no_corruption_of_a_hang_panics() {
    let bench = Bench::with_files(&[&made("locks-musl"), &made("sections.exe")]);
    for input in ["locks-musl-recursive.core", "sections-deadlocked.dmp"] {
        corruptions(&made(input), 60, |bytes| {
            let error = bench.analyze(bytes).err().map(|error| error.to_string());
            assert!(!error.as_ref().is_some_and(|it| it.contains("panic")), "{error:?}");
        });
    }
}
