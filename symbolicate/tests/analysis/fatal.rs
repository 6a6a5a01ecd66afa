//! The program's frames below `abort` or a call to nowhere, without the C library's symbols.

use std::process::Command;

use tempfile::TempDir;

use crate::live::{Program, made, names};
use crate::support::{Bench, fixture};

#[test]
fn the_function_whose_frame_was_overrun_comes_first() {
    for options in ["-O0 -fstack-protector-strong", "-O2 -fstack-protector-strong"] {
        let program = Program::compiled("fatal.c", options);
        let bench = program.bench();
        // The guard alone, part of the return address, and the callers' frames too.
        for length in ["25", "44", "96"] {
            let crash = bench.crash(&program.core(&["overrun", length], &[]).0);
            assert_eq!(names(&crash.frames)[0], "copy_name", "{options} {length}");
        }
    }
}

#[test]
fn an_argument_in_a_lost_register_comes_from_the_call_unless_it_has_changed() {
    let program = Program::compiled("fatal.c", "-O2");
    let crash = program.bench().crash(&program.core(&["free", "0"], &[]).0);
    let release = crash.frames.iter().find(|it| it.function.as_deref() == Some("release")).unwrap();
    let values = Vec::from_iter(release.arguments.iter().map(|it| (&*it.name, &*it.value)));
    assert_eq!(values, [("count", "9")]);
}

#[test]
fn a_pointer_to_the_function_after_a_guard_is_no_frame() {
    // Packed like this, `release` starts where the call of `__stack_chk_fail` ends.
    let options = "-O1 -fstack-protector-strong -fno-toplevel-reorder";
    let program = Program::compiled("fatal.c", options);
    let crash = program.bench().crash(&program.core(&["litter", "0"], &[]).0);
    assert!(!names(&crash.frames).contains(&"copy_name"), "{:?}", names(&crash.frames));
    assert!(names(&crash.frames).contains(&"close_day"));
}

#[test]
fn a_call_to_nowhere_leaves_every_register_unless_a_function_came_between() {
    let bench = Bench::with_files(&[&made("callback")]);
    let event = |core| {
        let crash = bench.crash(&made(core));
        let found = crash.frames[1].arguments.iter().find(|it| it.name == "event");
        (names(&crash.frames)[0].to_owned(), found.map(|it| it.value.clone()))
    };
    assert_eq!(event("callback-direct.core"), ("notify".to_owned(), Some("3".to_owned())));
    // `forward` has put 4 in the register.
    assert_eq!(event("callback-forwarded.core"), ("relay".to_owned(), None));
}

#[test]
fn rust_calls_that_had_returned_are_passed_over() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("stale");
    let mut rustc = Command::new("rustc");
    rustc.args(["--edition=2021", "-O", "-g"]);
    rustc.args(["-Cpanic=abort", "-Clink-arg=-Wl,--build-id", "-o"]).arg(&path);
    assert!(rustc.arg(fixture("runtimes/stale.rs")).status().unwrap().success());
    let program = Program::installed(path);
    let bench = program.bench();
    for how in ["abort", "panic"] {
        let crash = bench.crash(&program.core(&[how], &[]).0);
        let names = names(&crash.frames);
        assert!(names[0].ends_with("abort_internal"), "{names:?}");
        assert!(names.contains(&"stale::main"), "{names:?}");
        assert!(!names.iter().any(|it| it.contains("default_hook") || it.contains("Args")));
    }
}
