//! Thread dumps with no sign of trouble, with and without the sender's word that they hung.

use crash::{Fields, Kind};

use crate::support::{Bench, only, read, tar};

fn declared() -> Fields {
    Fields { hang: true, ..Fields::named("input") }
}

#[test]
fn a_snapshot_is_neither_a_crash_nor_an_error() {
    let (bench, dump) = (Bench::with(&[]), read("hangs/jstack-idle.txt"));
    let analysis = bench.analyze(&dump).unwrap();
    assert_eq!((analysis.crashes.len(), analysis.snapshots.len()), (0, 1));
    assert_eq!(analysis.snapshots[0].thread_name.as_deref(), Some("main"));
    let names = Vec::from_iter((0..20).map(|n| format!("{n}.txt")));
    let mut files = Vec::from_iter(names.iter().map(|name| (name.as_str(), &dump[..])));
    files.push(("cut.dmp", b"MDMP"));
    let analysis = bench.analyze(&tar(&files)).unwrap();
    assert_eq!((analysis.snapshots.len(), analysis.problems.len()), (16, 1));
}

#[test]
fn a_declared_hang_blames_the_thread_that_is_most_likely_stuck() {
    for (name, function) in [
        ("jstack-busy", "depot.Depot.count"),
        ("jstack-idle", "depot.Depot.main"),
        ("go-idle-stacks", "main.main"),
        ("go-idle-quit", "main.main"),
    ] {
        let (bench, dump) = (Bench::with(&[]), read(&format!("hangs/{name}.txt")));
        let analysis = bench.analyze_as(&dump.repeat(2), &declared()).unwrap();
        assert_eq!(analysis.snapshots, []);
        let crash = only(analysis);
        assert_eq!((crash.kind, crash.is_snapshot), (Some(Kind::Hang), false));
        assert!(crash.frames.iter().any(|it| it.function.as_deref() == Some(function)), "{name}");
        assert_eq!(crash.threads.len(), bench.analyze(&dump).unwrap().snapshots[0].threads.len());
        let diagnosis = crash.diagnosis.unwrap();
        assert!(diagnosis.cause.is_none() && diagnosis.summary.contains("sender declared"));
    }
}

#[test]
fn a_running_thread_is_blamed_before_an_idle_main() {
    let session = "Attaching to process 11\nThread 2 (Thread 0x7f02 (LWP 12)):\n#0  0x00400601 in spin () at a.c:3\n\
        Thread 1 (Thread 0x7f01 (LWP 11)):\n#0  0x00007f03 in pthread_join () from /lib/libc.so.6\n#1  0x00400503 in main () at a.c:9\n";
    let crash = only(Bench::with(&[]).analyze_as(session.as_bytes(), &declared()).unwrap());
    assert_eq!((crash.thread_id, crash.threads[0].id), (Some(12), Some(11)));
}

#[test]
fn hangs_and_snapshots_change_no_crash_s_id() {
    let log = ["hangs/jstack-idle.txt", "hangs/jstack-monitors.txt", "crashes/java-billing.log"]
        .map(read)
        .concat();
    for (fields, count) in [(Fields::named("input"), 2), (declared(), 3)] {
        let crashes = Bench::with(&[]).analyze_as(&log, &fields).unwrap().crashes;
        let first = crash::CrashId::of_log(&crash::BlobHash::of(&log), &fields.origin(), "", 0);
        assert_eq!(crashes.len(), count);
        assert_eq!((&crashes[count - 1].id, crashes[count - 1].kind), (&first, Some(Kind::Crash)));
    }
}
