//! Long logs, which are skimmed, and the limits on them.

use crash::Frame;
use parse::{Error, Limits, read_log};

use crate::{cases, read, samples};

const TRACE: &str =
    "java.lang.Error: x\n\tat a.Cart.add(Cart.java:3)\n\tat a.Till.main(Till.java:9)\n";

fn noise(bytes: usize) -> String {
    let line = format!("2026-03-01 09:00:00 ERROR nothing came of it{}\n", ", again".repeat(30));
    line.repeat(bytes / line.len())
}

/// `expected` has each crash's frames, with the name of the case that it comes from.
fn assert_stacks(log: String, expected: &[(String, Vec<Frame>)]) {
    let crashes = read(log);
    for (crash, (name, frames)) in crashes.iter().zip(expected) {
        assert_eq!(&crash.frames, frames, "{name}");
    }
    assert_eq!(crashes.len(), expected.len());
}

#[test]
fn skimming_finds_every_format() {
    // This is the one format without a sample.
    let cases = cases::all().into_iter().filter(|case| case.name.contains("modules and offsets"));
    let cases = cases.map(|case| (case.name, case.log));
    let (mut log, mut expected) = (noise(300_000), Vec::new());
    for (name, text) in samples::texts().into_iter().chain(cases) {
        expected.extend(read(&text).into_iter().map(|crash| (name.clone(), crash.frames)));
        log += &format!("{text}\n{}", noise(34_000));
    }
    assert_stacks(log, &expected);
}

#[test]
fn skimming_finds_every_quirk() {
    // Zeros part the passages as well as text would, and are quicker to read.
    let gap = format!("\n{}", "\0".repeat(999)).repeat(34);
    let (mut log, mut expected) = (noise(300_000), Vec::new());
    for case in cases::all() {
        let crashes = read(&case.log);
        // Addresses that nothing announces are a stack only as a file of their own.
        if crashes.iter().any(|crash| crash.format == "addresses") {
            continue;
        }
        expected.extend(crashes.into_iter().map(|crash| (case.name.clone(), crash.frames)));
        log += &format!("{gap}\n{}", case.log);
    }
    assert_stacks(log, &expected);
}

#[test]
fn no_trace_is_split_where_a_passage_is_cut() {
    let crashes = read(
        format!("{TRACE}{}", "\n".repeat(37))
            .replace("\tat a.Till", &format!("{}\tat a.Till", "\tat a.B.c(B.java:1)\n".repeat(2)))
            .repeat(2600),
    );
    assert_eq!(crashes.len(), 2600);
    assert!(crashes.iter().all(|crash| crash.frames.len() == 4 && crash.reason.is_some()));
}

#[test]
fn a_log_may_reach_a_limit_and_is_refused_just_past_it() {
    let limits =
        Limits { crashes: 2, line_bytes: 100, folded_lines: 3, frames: 6, ..Limits::default() };
    type Log = fn(usize) -> String;
    let cases: [(&str, usize, Log); 5] = [
        ("`crashes`", 2, |count| TRACE.repeat(count)),
        ("`line_bytes`", 100, |count| "x".repeat(count)),
        ("`line_bytes`", 100, |count| {
            format!("{}\n", "x".repeat(90)).repeat(4000) + &"x".repeat(count)
        }),
        ("`frames`", 6, |count| "\tat a.Cart.add(Cart.java:3)\n".repeat(count)),
        ("`folded_lines`", 3, |count| "x#012".repeat(count) + "x"),
    ];
    for (name, most, log) in cases {
        assert!(read_log(log(most).as_bytes(), &limits).is_ok(), "{name}");
        let error = read_log(log(most + 1).as_bytes(), &limits).unwrap_err().to_string();
        assert!(error.contains(name), "{error}");
    }
}

#[test]
fn binary_data_is_refused_and_padding_is_not() {
    let binary: Vec<u8> = (0..=255).collect();
    assert!(matches!(read_log(&binary, &Limits::default()), Err(Error::Binary)));
    assert_eq!(read("\0".repeat(50_001) + TRACE).len(), 1);
    assert_eq!(read(""), []);
}
