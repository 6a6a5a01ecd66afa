//! The reports of one death in an archive are one crash, and those of two deaths are two.

use std::io::Write;

use serde_json::Value;
use zip::write::SimpleFileOptions;

use crate::harness::{Run, fixture, fixture_bytes, stackhasher};

const BOOT: &str = "0123456789abcdef0123456789abcdef";

type File = (String, Vec<u8>);

fn report(name: &str) -> File {
    (name.to_owned(), fixture_bytes(&format!("reports/{name}")))
}

fn crash(name: &str) -> File {
    (name.to_owned(), fixture_bytes(&format!("crashes/{name}")))
}

fn text(name: &str, text: impl Into<String>) -> File {
    (name.to_owned(), text.into().into_bytes())
}

fn analyze((name, bytes): &File) -> Vec<Value> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    let mut analyze = stackhasher();
    analyze.args(["analyze", "--json", "--symbols"]).arg(fixture("symbols/linux-4.2.0"));
    let lines = analyze.arg(folder.path().join(name)).succeeds();
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn zipped(files: &[File], time: zip::DateTime) -> Vec<Value> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(name, SimpleFileOptions::default().last_modified_time(time)).unwrap();
        zip.write_all(bytes).unwrap();
    }
    analyze(&("bundle.zip".to_owned(), zip.finish().unwrap().into_inner()))
}

/// Checks the formats of each crash's reports, with the files in either order.
#[track_caller]
fn check(files: &[File], expected: &[&str]) -> Vec<Value> {
    let reversed: Vec<_> = files.iter().rev().cloned().collect();
    let [_, crashes] = [&reversed[..], files]
        .map(|files| zipped(files, zip::DateTime::default()))
        .map(|crashes| {
            let formats = |crash: &Value| {
                let reports = crash["reports"].as_array().unwrap().iter();
                reports.map(|it| it["format"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
            };
            let mut found: Vec<_> = crashes.iter().map(formats).collect();
            found.sort();
            assert_eq!(found, expected);
            crashes
        });
    crashes
}

/// Checks that the files are one crash, which goes where the first goes alone.
#[track_caller]
fn one(files: &[File], formats: &str) -> Value {
    let (joined, alone) = (check(files, &[formats]).remove(0), analyze(&files[0]).remove(0));
    assert_eq!((&joined["frames"], &joined["bucket"]), (&alone["frames"], &alone["bucket"]));
    joined
}

#[test]
fn a_core_its_stderr_transcript_and_extract_are_one_crash() {
    let files = ["core.zst", "stderr.txt", "gdb.txt", "extract.txt"];
    let files = files.map(|kind| report(&format!("assert-1.{kind}")));
    let joined = one(&files, "core extract gdb abort");
    assert!(joined["message"].as_str().unwrap().contains("Assertion"), "{joined}");
    one(&[files[3].clone(), files[2].clone()], "extract gdb");
    let second = ["core.zst", "stderr.txt"].map(|kind| report(&format!("assert-2.{kind}")));
    check(&[&files[..], &second].concat(), &["core abort", "core extract gdb abort"]);
    check(&[second[0].clone(), files[2].clone(), files[3].clone()], &["core", "extract gdb"]);
}

#[test]
fn two_cores_of_one_bug_and_one_assert_line_are_two_crashes() {
    let files = ["assert-1.core.zst", "assert-2.core.zst", "assert-1.stderr.txt"].map(report);
    check(&files, &["core", "core abort"]);
}

#[test]
fn last_words_join_only_the_core_that_holds_them() {
    for death in ["uncaught", "heap"] {
        let files = ["core.zst", "stderr.txt"].map(|kind| report(&format!("{death}.{kind}")));
        one(&files, "core abort");
        check(&[files[0].clone(), report("assert-1.stderr.txt")], &["abort", "core"]);
        check(&[crash("linux-4.2.0-abort.core.zst"), files[1].clone()], &["abort", "core"]);
    }
}

#[test]
fn a_jvm_s_core_takes_the_java_frames_of_its_hs_err_file() {
    let files = ["jvm.core.zst", "jvm.hs_err.log", "jvm.console.txt"].map(report);
    let joined = one(&files, "core hs_err hs_err");
    let java = joined["threads"].as_array().unwrap().last().unwrap();
    assert!(java["frames"].to_string().contains("Scanner.reset"), "{java}");
    one(&files[1..], "hs_err hs_err");
    one(&[files[0].clone(), files[2].clone()], "core hs_err");
}

#[test]
fn a_handler_s_backtrace_joins_by_its_addresses() {
    one(&["handled.core.zst", "handled.stderr.txt"].map(report), "core glibc");
    let other = crash("linux-4.2.0-handled.backtrace.txt");
    check(&[report("handled.core.zst"), other], &["core", "glibc"]);
}

#[test]
fn the_system_s_lines_join_by_the_process_id() {
    let core = crash("linux-4.2.0-null-write.core.zst");
    let alone = analyze(&core).remove(0);
    let pid = alone["pid"].as_u64().unwrap();
    let base =
        u64::from_str_radix(&alone["modules"][0]["base"].as_str().unwrap()[2..], 16).unwrap();
    let lines = |pid| {
        let (pc, code) = (base + 0x1557, base + 0x1000);
        let fault = format!("segfault at 0 ip {pc:016x} sp 00007ffe5a23c9c0 error 6");
        let journal = "Mar 01 10:00:00 lane-1 systemd-coredump[9]:";
        [
            core.clone(),
            text(
                "dmesg.txt",
                format!("[ 12.345678] till[{pid}]: {fault} in till[{code:x}+1000]\n"),
            ),
            text("journal.txt", format!("{journal} Process {pid} (till) of user 0 dumped core.\n")),
        ]
    };
    one(&lines(pid), "core dmesg coredump");
    check(&lines(pid + 100), &["core", "dmesg coredump"]);
}

#[test]
fn a_windows_dump_joins_its_event_and_transcript() {
    let files = ["dmp", "eventlog.txt", "windbg.txt"];
    let mut files = files.map(|kind| crash(&format!("windows-4.2.0-null-write.{kind}")));
    one(&files, "minidump windbg windows-event");
    files[0] = crash("windows-4.2.0-bad-read.dmp");
    check(&files[..2], &["minidump", "windows-event"]);
}

#[test]
fn a_minidump_joins_the_assert_line_of_its_moment() {
    let dump = crash("linux-4.2.0-assert.dmp");
    let at: jiff::Timestamp = analyze(&dump)[0]["crashed_at"].as_str().unwrap().parse().unwrap();
    let line = String::from_utf8(report("assert-1.stderr.txt").1).unwrap();
    let files = |at| [dump.clone(), text("till.log", format!("{at} stderr F {line}"))];
    one(&files(at), "minidump abort");
    check(&files(at - jiff::SignedDuration::from_hours(1)), &["abort", "minidump"]);
}

#[test]
fn an_extract_of_the_first_release_joins_its_dump() {
    let old = ("extract.txt".to_owned(), fixture_bytes("upgrade/extract-v1.txt"));
    one(&[crash("linux-4.2.0-null-write.dmp"), old.clone()], "minidump extract");
    check(&[crash("linux-4.2.0-null-write.core.zst"), old], &["core", "extract"]);
}

#[test]
fn a_log_and_its_copy_count_once() {
    let (_, log) = crash("java-nightly.log");
    let files = [("app.log".to_owned(), log.clone()), ("app (1).log".to_owned(), log)];
    check(&files, &["java java"; 3]);
}

#[test]
fn hosts_that_fail_in_one_second_are_told_by_their_other_lines() {
    let trace = String::from_utf8(crash("java-inventory.log").1).unwrap();
    let log = |folder, lane| text(&format!("{folder}/app.log"), format!("lane {lane}\n{trace}"));
    check(&[log("a", 1), log("b", 2), log("old/a", 1)], &["java", "java java"]);
}

#[test]
fn a_core_is_dated_by_its_name_or_its_entry() {
    let core = report("assert-1.core.zst");
    let named = |time: &str| (format!("core.till.0.{BOOT}.4711.{time}.zst"), core.1.clone());
    let year = |year| zip::DateTime::from_date_and_time(year, 3, 1, 10, 0, 0).unwrap();
    let dated = named("1700000000000000");
    assert_eq!(analyze(&dated)[0]["crashed_at"], "2023-11-14T22:13:20Z");
    assert_eq!(zipped(&[dated], year(2024))[0]["crashed_at"], "2023-11-14T22:13:20Z");
    let alone = std::slice::from_ref(&core);
    assert_eq!(zipped(alone, year(2024))[0]["crashed_at"], "2024-03-01T10:00:00Z");
    for crashes in [analyze(&named("5000000")), zipped(alone, year(2100))] {
        assert!(crashes[0]["crashed_at"].is_null());
        assert!(crashes[0]["notes"].to_string().contains("cannot be"), "{}", crashes[0]);
    }
}
