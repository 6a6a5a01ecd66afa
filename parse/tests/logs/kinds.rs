//! Whether a process died, hung or went on, and what it threw.

use crash::Kind::{self, Crash, Handled, Hang};

use crate::{fixture, only, read, samples};

const JAVA: &str =
    "java.io.IOException: full\n\tat a.Disk.write(Disk.java:3)\n\tat a.Till.main(Till.java:9)\n";
const DOTNET: &str = "System.IO.IOException: full\n   at Shop.Disk.Write() in C:\\Disk.cs:line 3\n";
const NODE: &str = "TypeError: no\n    at add (/app/cart.js:4:22)\n    at main (/app/run.js:9:1)\n";
const RUST: &str =
    "thread 'main' panicked at src/cart.rs:4:9:\nno stock\nnote: run with `RUST_BACKTRACE=1`\n";
const ERROR: &str = "2026-03-01 10:00:00 ERROR the order failed\n";
const NEXT: &str = "2026-03-01 10:00:01 INFO the next order\n";

fn python(outermost: &str) -> String {
    format!(
        "Traceback (most recent call last):\n  File \"run.py\", line 9, in {outermost}\n    add()\nKeyError: 7\n"
    )
}

fn kinds(log: &str) -> Vec<Option<Kind>> {
    read(log).iter().map(|crash| crash.kind).collect()
}

#[test]
fn the_lines_around_an_exception_tell_its_kind() {
    let (top, inner) = (python("<module>"), python("serve"));
    let journal = |pid, text: &str| {
        String::from_iter(
            text.lines().map(|line| format!("Mar 01 10:00:00 host till[{pid}]: {line}\n")),
        )
    };
    let json =
        |level| serde_json::json!({"level": level, "message": "failed", "stack": JAVA}).to_string();
    for (log, kind) in [
        (JAVA.to_owned(), None),
        (format!("{JAVA}\nAny idea what this is?\n"), None),
        (format!("{ERROR}Exception in thread \"pool-1\" {JAVA}{NEXT}"), Some(Crash)),
        (format!("{ERROR}{JAVA}"), Some(Handled)),
        (format!("{JAVA}still here\n"), Some(Handled)),
        (format!("{JAVA}2026-03-01 10:00:09 INFO Starting the till\n"), None),
        (format!("2026-03-01 10:00:00 FATAL giving up\n{JAVA}"), None),
        (format!("{ERROR}{JAVA}Process finished with exit code 1\n"), Some(Crash)),
        (json("ERROR"), Some(Handled)),
        (json("FATAL"), None),
        (format!("Unhandled exception. {DOTNET}"), Some(Crash)),
        (
            format!(
                "fail: Shop.Server[13]\n      An unhandled exception ended the request.\n{DOTNET}"
            ),
            Some(Handled),
        ),
        (format!("/app/cart.js:4\n  a.b\n    ^\n\n{NODE}\nNode.js v20.1.0\n"), Some(Crash)),
        (format!("{NODE}{NEXT}"), Some(Handled)),
        (format!("2026-03-01 10:00:00 WARNING low stock\n{top}"), Some(Crash)),
        (format!("{ERROR}{top}{NEXT}"), Some(Handled)),
        (format!("{top}{NEXT}"), None),
        (journal(7, &top) + &journal(7, "hello"), Some(Handled)),
        (journal(7, &top) + &journal(8, "hello"), Some(Crash)),
        (format!("{ERROR}{inner}"), Some(Handled)),
        (format!("Exception in thread Thread-1:\n{inner}{NEXT}"), Some(Crash)),
        (RUST.to_owned(), Some(Crash)),
        (format!("{RUST}{NEXT}"), None),
        (RUST.replace("main", "tokio-runtime-worker"), None),
    ] {
        assert_eq!(kinds(&log), [kind], "{log}");
    }
}

#[test]
fn real_logs_have_their_kinds() {
    assert_eq!(kinds(&fixture("hangs/go-recovered-panic.txt")), [Some(Handled), Some(Crash)]);
    assert_eq!(kinds(&fixture("crashes/java-nightly.log")), [Some(Handled); 3]);
    for path in [
        "crashes/java-billing.log",
        "crashes/linux-4.2.0-null-write.gdb.txt",
        "reports/jvm.hs_err.log",
        "reports/heap.stderr.txt",
    ] {
        assert_eq!(kinds(&fixture(path)), [Some(Crash)], "{path}");
    }
    assert_eq!(kinds(&fixture("crashes/linux-4.2.0-null-write.addresses.txt")), [None]);
}

#[test]
fn the_kernel_dies_hangs_or_warns() {
    let trace = "[ 7.2] Call Trace:\n[ 7.3]  till_write+0x6d/0x8b\n[ 7.4]  vfs_write+0x4f/0x1eb\n";
    let warning = "WARNING: CPU: 0 PID: 7 at till.c:3 till_write+0x6d/0x8b";
    for (header, end, kind) in [
        ("INFO: task till:7 blocked for more than 120 seconds.", "", Hang),
        ("watchdog: BUG: soft lockup - CPU#0 stuck for 22s! [till:7]", "", Hang),
        (warning, "", Handled),
        (warning, "[ 7.5] Kernel panic - not syncing: panic_on_warn set ...\n", Crash),
        ("general protection fault: 0000 [#1] SMP", "", Crash),
    ] {
        assert_eq!(kinds(&format!("[ 7.1] {header}\n{trace}{end}")), [Some(kind)], "{header}");
    }
}

#[test]
fn apple_s_watchdog_ends_a_hang() {
    let sample =
        |name: &str| samples::texts().into_iter().find(|(other, _)| other == name).unwrap().1;
    let (text, json) = (sample("apple-crash-other-thread"), sample("ips-header-and-body"));
    assert_eq!([kinds(&text), kinds(&json)], [[Some(Crash)]; 2]);
    let text = text.replace("Namespace SIGNAL, Code 0xb", "FRONTBOARD 2343432205");
    let json = json
        .replace("\"asi\"", r#""termination":{"code":2343432205,"namespace":"FRONTBOARD"},"asi""#);
    assert_eq!([kinds(&text), kinds(&json)], [[Some(Hang)]; 2]);
}

#[test]
fn the_thrown_type_is_named_where_there_is_one() {
    let terminate =
        "terminate called after throwing an instance of 'shop::Out<int>'\n  what():  no\n";
    let gdb = |signal| {
        format!(
            "{terminate}\nProgram received signal {signal}, Oh.\n#0  0x00007f01 in raise () from /lib/libc.so.6\n"
        )
    };
    for (log, exception) in [
        (JAVA.to_owned(), Some("java.io.IOException")),
        (DOTNET.to_owned(), Some("System.IO.IOException")),
        (NODE.replace("TypeError", "TypeError [ERR_NO]"), Some("TypeError")),
        (python("main"), Some("KeyError")),
        (fixture("reports/uncaught.stderr.txt"), Some("std::runtime_error")),
        (gdb("SIGABRT"), Some("shop::Out<int>")),
        (gdb("SIGSEGV"), None),
        (
            "libc++abi: terminating due to uncaught exception of type shop::Out: no\n".into(),
            Some("shop::Out"),
        ),
        (fixture("reports/heap.stderr.txt"), None),
        (RUST.to_owned(), None),
    ] {
        assert_eq!(only(&log).exception.as_deref(), exception, "{log}");
    }
}
