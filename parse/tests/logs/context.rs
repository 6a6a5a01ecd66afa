//! A crash's line in its log, and the lines before it.

use crate::wrappers::{Wrapper, encode, wrap};
use crate::{fixture, only, read};

const TRACE: &str =
    "java.lang.Error: x\n\tat a.Cart.add(Cart.java:3)\n\tat a.Till.main(Till.java:9)\n";

fn records(numbers: std::ops::Range<usize>, width: usize) -> String {
    numbers.map(|n| format!("10:00:00 INFO order {n} {}\n", "x".repeat(width))).collect()
}

fn lines(text: &str) -> Vec<&str> {
    text.lines().map(str::trim).collect()
}

#[test]
fn the_lines_before_stop_at_ten_and_at_the_last_report() {
    let log = format!("{}\n{TRACE}one\n\ntwo\n{TRACE}{TRACE}", records(0..15, 1));
    let crashes = read(log);
    assert_eq!(Vec::from_iter(crashes.iter().map(|it| it.log_line.unwrap())), [17, 23, 26]);
    assert_eq!(crashes[0].log_before, lines(&records(5..15, 1)));
    assert_eq!(crashes[1].log_before, ["one", "two"]);
    assert!(crashes[2].log_before.is_empty());
}

#[test]
fn the_end_of_a_report_is_not_the_start_of_the_next() {
    let panic =
        "thread 'a' panicked at src/cart.rs:4:9:\nno stock\nnote: run with `RUST_BACKTRACE=1`\n";
    for report in [panic.to_owned(), fixture("reports/jvm.hs_err.log")] {
        assert_eq!(
            read(format!("{report}10:00:00 INFO again\n{TRACE}"))[1].log_before,
            ["10:00:00 INFO again"]
        );
    }
}

#[test]
fn a_long_line_is_cut() {
    let before = only("é".repeat(5000) + "\n" + TRACE).log_before;
    assert_eq!(before, ["é".repeat(250) + "…"]);
}

#[test]
fn a_skimmed_log_is_counted_in_every_encoding_and_line_end() {
    // The gaps put a trace at many places in its block.
    let (mut log, mut expected) = (records(0..820, 300), Vec::new());
    for gap in (60..95).step_by(5) {
        log += &records(0..gap, 300);
        expected.push((Some(log.lines().count() as u64 + 1), records(gap - 10..gap, 300)));
        log += TRACE;
    }
    for bytes in (0..5).map(|encoding| encode(&log, encoding)) {
        let crashes = read(bytes);
        assert_eq!(crashes.len(), expected.len());
        for (crash, (line, before)) in crashes.iter().zip(&expected) {
            assert_eq!(crash.log_line, *line);
            assert_eq!(crash.log_before, lines(before));
        }
    }
}

#[test]
fn lines_are_counted_across_a_cut() {
    let crashes = read(format!("said\n{TRACE}{}", "\n".repeat(36)).repeat(2600));
    assert_eq!(crashes.len(), 2600);
    for (index, crash) in (0..).zip(crashes) {
        assert_eq!(
            (crash.log_line, &crash.log_before[..]),
            (Some(index * 40 + 2), &["said".to_owned()][..])
        );
    }
}

#[test]
fn a_progress_bar_is_one_line() {
    assert_eq!(only(format!("10%\r50%\r100%\n{TRACE}")).log_line, Some(2));
}

#[test]
fn a_wrapped_log_gives_the_line_of_the_file() {
    use Wrapper::*;
    for wrapper in [Journald, Logcat, Cri, Docker, Compose, JsonLines, Quoted, DoubleSpaced] {
        let log = wrap(wrapper, &format!("one\ntwo\nlow stock\n{TRACE}"), 2);
        let crash = only(&log);
        let line = log.lines().position(|line| line.contains("java.lang")).unwrap();
        assert_eq!(crash.log_line, Some(line as u64 + 1), "{wrapper:?}");
        assert!(crash.log_before.last().unwrap().ends_with("low stock"), "{wrapper:?}");
    }
}
