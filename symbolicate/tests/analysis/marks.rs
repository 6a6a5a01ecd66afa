//! A logged crash is known in every copy of its log, and told from its equals.

use crash::Fields;
use crash::identity::{Account, group};

use crate::support::Bench;

const TRACE: &str = "java.lang.Error: no\n\tat a.B.c(B.java:1)\n\tat a.B.d(B.java:2)\n";
const BANNER: &str = "Till 4.2.0 is starting\nreading the catalog\nready for customers\n";
const PIECE: &str = "app.log#0123456789abcdef";

/// The crashes in these uploads, each a name and a text.
fn count(customer: Option<&str>, uploads: &[(&str, &str)]) -> usize {
    let (bench, file) = (Bench::with(&[]), tempfile::NamedTempFile::new().unwrap());
    let mut reports = Vec::new();
    for (index, (name, text)) in uploads.iter().enumerate() {
        std::fs::write(&file, text).unwrap();
        let read = bench.analyzer.reports(file.path(), &Fields::named(*name), None).unwrap();
        reports.extend(read.reports.into_iter().map(|report| (index.to_string(), *name, report)));
    }
    let accounts = reports.iter().map(|(upload, name, (crash, evidence))| {
        vec![Account { reading: &crash.id, upload, name, customer, install_id: None, evidence }]
    });
    let sets = group(&accounts.collect::<Vec<_>>());
    reports.len() - sets.iter().map(|set| set.len() - 1).sum::<usize>()
}

#[track_caller]
fn check(first: &str, second: &str, expected: usize) {
    assert_eq!(count(Some("acme"), &[("app.log", first), ("app (1).log", second)]), expected);
}

fn stamped(time: &str) -> String {
    format!("{time} ERROR the job failed\n{TRACE}")
}

fn prefixed(prefix: &str, text: &str) -> String {
    text.lines().map(|line| format!("{prefix}{line}\n")).collect()
}

#[test]
fn a_stamped_trace_is_known_wherever_it_lies() {
    for time in ["2026-03-01 10:00:00", "Mar  1 10:00:00", "10:00:00.123", "[   12.345678]"] {
        let log = stamped(time);
        check(&log, &format!("{}{log}all is well\n", BANNER.repeat(9000)), 1);
        check(&log, &log.replace('\n', "\r\n"), 1);
        check(&log, &prefixed("> ", &log), 1);
        check(&log, &prefixed("2026-03-01T09:00:00.5Z stdout F ", &log), 1);
        check(&log, &stamped(&time.replace('1', "2")), 2);
        check(&log, &log.repeat(2), 2);
        check(&log.repeat(3), &log.repeat(2), 3);
    }
}

#[test]
fn equal_traces_of_two_hosts_stay_apart() {
    let syslog = |host| prefixed(&format!("Mar  1 10:00:00 {host} till[7]: "), TRACE);
    check(&syslog("lane-1"), &syslog("lane-2"), 2);
    check(&(syslog("lane-1") + &syslog("lane-2")), &syslog("lane-2"), 2);
    let json = |host| {
        format!("{{\"time\":\"2026-03-01T10:00:00Z\",\"host\":{host:?},\"message\":{TRACE:?}}}\n")
    };
    check(&json("lane-1"), &json("lane-2"), 2);
    check(&json("lane-1"), &(json("lane-2") + &json("lane-1")), 2);
}

#[test]
fn a_time_in_the_message_is_no_stamp() {
    let log = |day| stamped(day).replace(": no", ": due 10:00:00");
    check(&log("2026-03-01 10:00:01"), &log("2026-03-02 10:00:01"), 2);
}

#[test]
fn a_trace_without_a_stamp_is_known_by_its_lead_up() {
    let log = |order| format!("taking order {order}\n{BANNER}{TRACE}");
    check(&log(1), &(log(1) + &log(2)), 2);
    check(&(log(1) + &log(2)), &log(2), 2);
    check(&log(1), &log(2), 2);
    check(&(log(1) + TRACE), &(log(2) + TRACE), 4);
    check(&log(1).repeat(5), &log(1).repeat(7), 7);
    check(TRACE, TRACE, 1);
    check(TRACE, &log(1), 2);
    check(TRACE, &TRACE.repeat(3), 3);
}

#[test]
fn a_nameless_sender_needs_more_than_a_bare_trace() {
    let twice = |text: &str| count(None, &[("a.log", text), ("b.log", text)]);
    assert_eq!(twice(TRACE), 2);
    assert_eq!(twice(&stamped("2026-03-01 10:00:00")), 1);
    assert_eq!(twice(&format!("{BANNER}{TRACE}")), 1);
    assert_eq!(count(None, &[("a.log", TRACE), ("a.log", &format!("{TRACE}done\n"))]), 1);
}

#[test]
fn the_pieces_of_the_agent_are_found_in_the_whole_log() {
    for piece in [stamped("2026-03-01 10:00:00"), format!("{BANNER}{TRACE}"), TRACE.to_owned()] {
        let (second, third) = (PIECE.replace('0', "1"), PIECE.replace('0', "2"));
        let whole = piece.repeat(2);
        let uploads = [(PIECE, &*piece), (&second, &piece), ("app.log", &whole), (&third, &piece)];
        assert_eq!(count(Some("acme"), &uploads[..3]), 2, "{piece}");
        assert_eq!(count(Some("acme"), &uploads), 3, "{piece}");
    }
}
