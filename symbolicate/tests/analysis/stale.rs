//! Scanning through a C library without symbols, whose frames hold calls that have returned.

use crash::Trust;

use crate::live::{Program, names};

#[test]
fn calls_that_had_returned_are_passed_over() {
    for optimization in ["-O0", "-O2"] {
        let program = Program::compiled("stale.c", optimization);
        let bench = program.bench();
        for arguments in [["print", "3"], ["abort", "0"], ["abort", "12"]] {
            let crash = bench.crash(&program.core(&arguments, &[]).0);
            let expected = ["print_total", "close_day", "main"];
            assert_eq!(names(&crash.frames)[..3], expected, "{optimization} {arguments:?}");
            assert!(!crash.is_snapshot);

            // Grouping believes a scanned frame from which rules lead on.
            let named = crash.frames.iter().filter(|frame| frame.function.is_some());
            let trust: Vec<_> = named.take(3).map(|frame| frame.trust.unwrap()).collect();
            assert_eq!(trust, [Trust::Scan, Trust::Cfi, Trust::Cfi]);
        }
    }
}

#[test]
fn a_callback_is_kept_and_what_remains_in_doubt_is_marked() {
    for optimization in ["-O0", "-O2"] {
        let program = Program::compiled("stale.c", optimization);
        let mut frames = program.bench().crash(&program.core(&["sort", "3"], &[]).0).frames;
        frames.retain(|frame| {
            let has_returned = matches!(frame.function.as_deref(), Some("format" | "finished"));
            !has_returned || frame.trust != Some(Trust::Scan)
        });
        assert_eq!(names(&frames)[..4], ["compare", "print_total", "close_day", "main"]);
    }
}
