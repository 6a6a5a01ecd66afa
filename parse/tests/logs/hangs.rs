//! Deadlocks, ANRs and snapshots, mostly from the real dumps in `fixtures/hangs`.

use crash::{Crash, Failure, Kind, fold_threads};
use parse::{Limits, Logged, read_all, read_reports};

use crate::wrappers::{WRAPPERS, wrap};
use crate::{fixture, only, read};

fn dump(name: &str) -> String {
    fixture(&format!("hangs/{name}.txt"))
}

fn snapshots(log: &str) -> Vec<Crash> {
    let live = read_all(log.as_bytes(), "log", &Limits::default()).unwrap().live;
    live.into_iter().map(|logged| logged.crash).filter(|crash| crash.is_snapshot).collect()
}

fn cause(crash: &Crash) -> Option<Failure> {
    assert_eq!(crash.kind, Some(Kind::Hang));
    crash.diagnosis.as_ref().unwrap().cause
}

/// Each waiting thread's name, with that of its lock's holder.
fn waits(crash: &Crash) -> String {
    let wait = |it: &crash::Blocked| {
        let holder = it.held_by.as_ref().and_then(|holder| holder.name.as_deref());
        format!("{}>{}", it.thread.name.as_deref().unwrap(), holder.unwrap_or("?"))
    };
    Vec::from_iter(crash.blocked.iter().map(wait)).join(" ")
}

fn calls(crash: &Crash, function: &str) -> bool {
    crash.frames.iter().any(|frame| frame.function.as_deref() == Some(function))
}

fn without_findings(dump: &str) -> &str {
    dump.split("Found one Java-level").next().unwrap()
}

fn reversed(dump: &str) -> String {
    Vec::from_iter(dump.trim_end().rsplit("\n\n")).join("\n\n")
}

#[test]
fn a_jvm_s_deadlock_is_one_hang_that_says_who_holds_what() {
    let monitors = ("auditor>seller seller>auditor counter>seller", "depot.Depot.audit");
    let locks = ("loader>unloader unloader>loader", "depot.Depot.load");
    for (name, (expected, function)) in [
        ("jstack-monitors", monitors),
        ("sigquit-monitors", monitors),
        ("jstack-locks", locks),
        ("jcmd-locks", locks),
        ("mxbean-locks", locks),
    ] {
        let crash = only(dump(name));
        assert_eq!((cause(&crash), &*waits(&crash)), (Some(Failure::Deadlock), expected), "{name}");
        assert!(calls(&crash, function), "{name}");
        assert!(crash.threads.iter().all(|thread| thread.name != crash.thread_name), "{name}");
        assert_eq!(snapshots(&dump(name)), [], "{name}");
    }
    let lock = only(dump("jstack-monitors")).blocked.remove(0).waits_for.unwrap();
    assert!(lock.starts_with("depot.Depot$Stock 0x"), "{lock}");
}

#[test]
fn either_part_of_a_jvm_s_dump_in_any_order_gives_the_same_thread() {
    for name in ["jstack-monitors", "jstack-locks"] {
        let whole = dump(name);
        let threads = without_findings(&whole);
        let backwards = reversed(
            &threads[threads.find("\"main\"").unwrap()..].replace("\n\n   Locked", "\n   Locked"),
        );
        for part in [threads, &backwards, &whole[threads.len()..]] {
            let crash = only(part);
            assert_eq!(cause(&crash), Some(Failure::Deadlock));
            assert_eq!(crash.frames, only(&whole).frames, "{name}");
        }
    }
    // Without -l, nothing else says who holds these locks.
    assert_eq!(snapshots(without_findings(&dump("jcmd-locks"))).len(), 1);
}

#[test]
fn no_wrapper_hides_a_deadlock() {
    for name in ["jstack-monitors", "go-locked-quit"] {
        let expected = only(dump(name));
        for wrapper in WRAPPERS {
            let crashes = read(wrap(wrapper, &dump(name), 3));
            let seen = Vec::from_iter(crashes.iter().map(|crash| (&crash.frames, &crash.blocked)));
            assert_eq!(seen, [(&expected.frames, &expected.blocked)], "{name} in {wrapper:?}");
        }
    }
}

#[test]
fn dumps_of_one_process_count_once_and_of_two_twice() {
    assert_eq!(read(dump("jstack-monitors") + &dump("sigquit-monitors")).len(), 1);
    assert_eq!(
        read(
            dump("jstack-monitors") + &dump("jstack-monitors").replace("tid=0x0000", "tid=0x0001")
        )
        .len(),
        2
    );
    let far_apart = "\n".repeat(50) + "Found one";
    assert_eq!(read(dump("jstack-monitors").replace("Found one", &far_apart)).len(), 1);
    assert_eq!(read(dump("go-locked-quit").repeat(2)).len(), 2);
}

#[test]
fn a_monitor_that_wait_has_let_go_is_not_held() {
    let log = r#""a" #1 prio=5 tid=0x10 nid=0x1 waiting for monitor entry
   java.lang.Thread.State: BLOCKED (on object monitor)
	at java.lang.Object.wait(Native Method)
	- waiting to re-lock in wait() <0x01> (a a.Queue)
	at a.Queue.take(Queue.java:3)
	- locked <0x01> (a a.Queue)

"b" #2 prio=5 tid=0x20 nid=0x2 waiting for monitor entry
   java.lang.Thread.State: BLOCKED (on object monitor)
	at java.lang.Object.wait(Native Method)
	- waiting on <0x01> (a a.Queue)
	at a.Queue.take(Queue.java:3)
	- locked <0x01> (a a.Queue)
"#;
    assert_eq!(waits(&snapshots(log)[0]), "a>? b>?");
}

#[test]
fn a_healthy_dump_is_a_snapshot_and_no_crash() {
    for (name, largest) in [
        ("jstack-idle", 4),
        ("jstack-busy", 2),
        ("go-idle-stacks", 4),
        ("go-idle-quit", 4),
        ("go-idle-profile", 4),
    ] {
        let log = dump(name);
        assert_eq!(read(&log), [], "{name}");
        assert!(read_reports(log.as_bytes(), name, &Limits::default()).unwrap().is_empty());
        let [snapshot] = &snapshots(&log)[..] else { panic!("{name}") };
        assert!(calls(snapshot, "main.main") || calls(snapshot, "depot.Depot.main"), "{name}");
        assert_eq!((snapshot.kind, fold_threads(snapshot)[0].count), (None, largest), "{name}");
    }
    assert_eq!(
        waits(&snapshots(&dump("jstack-busy"))[0]),
        "counter-1>restocker counter-2>restocker"
    );
    assert_eq!(snapshots(&dump("jstack-idle").repeat(20)).len(), 16);
}

#[test]
fn debuggers_and_faulthandler_give_snapshots() {
    for (name, threads) in [
        ("gdb, every thread of a healthy process", 1),
        ("lldb at a breakpoint", 0),
        ("faulthandler's watchdog", 0),
    ] {
        let case = crate::cases::all().into_iter().find(|case| case.name == name).unwrap();
        assert_eq!(snapshots(&case.log)[0].threads.len(), threads, "{name}");
    }
}

#[test]
fn go_s_deadlocks_are_hangs_in_any_order() {
    for (name, function, blocked) in [
        ("go-locked-wait", "main.main", 3),
        ("go-locked-quit", "main.audit", 2),
        ("go-locked-minutes", "main.audit", 2),
    ] {
        let log = dump(name);
        let (header, goroutines) = log.split_at(log.find("goroutine ").unwrap());
        let goroutines = goroutines.split("\nrax ").next().unwrap();
        for crash in [only(&log), only(header.to_owned() + &reversed(goroutines))] {
            assert_eq!(
                (cause(&crash), crash.blocked.len()),
                (Some(Failure::Deadlock), blocked),
                "{name}"
            );
            assert!(calls(&crash, function), "{name}");
            assert!(crash.blocked.iter().any(|it| it.thread.id == crash.thread_id), "{name}");
        }
    }
}

#[test]
fn go_s_mutexes_are_no_deadlock_while_others_may_unlock_them() {
    let worker = |id| format!("\ngoroutine {id} [sleep]:\nmain.restock()\n\t./depot.go:9 +0x1d\n");
    let busy = dump("go-locked-minutes") + &worker(90) + &worker(91);
    assert_eq!(cause(&only(&busy)), None);
    assert_eq!(snapshots(&busy.replace(", 2 minutes", "")).len(), 1);
}

const ANR: &str = r#"----- pid 812 at 2026-03-01 10:00:00.120+0100 -----
Cmd line: com.depot.app
Build fingerprint: 'acme/wren/wren:14/A1/7:user/release-keys'

DALVIK THREADS (2):
"sync" prio=5 tid=9 Blocked
  | sysTid=830 nice=0
  at com.depot.Ledger.add(Ledger.java:7)
  - waiting to lock <0x0a01> (a com.depot.Ledger) held by thread 1
  at com.depot.Stock.sync(Stock.java:30)
  - locked <0x0b02> (a com.depot.Stock)

"main" prio=5 tid=1 Blocked
  | sysTid=812 nice=-10
  native: #00 pc 000000000004df5c  /apex/lib64/libc.so (syscall+28)
  native: #01 pc 000000000024df5c  /apex/lib64/libart.so (art::Monitor::Lock+28)
  at com.depot.Stock.count(Stock.java:12)
  - waiting to lock <0x0b02> (a com.depot.Stock) held by thread 9
  at com.depot.Ledger.show(Ledger.java:20)
  - locked <0x0a01> (a com.depot.Ledger)

----- end 812 -----
"#;

#[test]
fn an_anr_is_its_main_thread_and_follows_the_holders() {
    let crash = only(ANR);
    assert_eq!((cause(&crash), &*waits(&crash)), (Some(Failure::Deadlock), "main>sync sync>main"));
    assert_eq!(crash.frames[0].function.as_deref(), Some("com.depot.Stock.count"));
    assert_eq!((crash.pid, crash.product.as_deref()), (Some(812), Some("com.depot.app")));
    assert_eq!(crash.crashed_at, "2026-03-01T09:00:00.12Z".parse().ok());
    let slow =
        ANR.replace("  - waiting to lock <0x0a01> (a com.depot.Ledger) held by thread 1\n", "");
    assert_eq!((cause(&only(&slow)), &*waits(&only(&slow))), (None, "main>sync"));
    // The system's processes follow the app in its file.
    assert_eq!(only(slow.clone() + &slow.replace("com.depot.app", "system_server")).pid, Some(812));
    assert_eq!(read(slow.repeat(2)).len(), 2);
}

#[test]
fn an_idle_app_is_an_anr_only_if_the_file_says_so() {
    let idle = "----- pid 812 at 2026-03-01 10:00:00 -----\nCmd line: com.depot.app\n\"main\" prio=5 tid=1 Native\n  at android.os.MessageQueue.nativePollOnce(Native method)\n";
    assert_eq!(snapshots(idle).len(), 1);
    let crash = only(format!("Subject: Input dispatching timed out\n\n{idle}"));
    assert_eq!(
        (cause(&crash), crash.message.as_deref()),
        (None, Some("Input dispatching timed out"))
    );
}

#[test]
fn windows_reports_of_one_hang_count_once() {
    let event = "The program till.exe version 1.2.0.0 stopped interacting with Windows and was closed.\nProcess ID: 2f14\n";
    let signatures = [
        "EventType=AppHangB1\nSig[0].Name=Name\nSig[0].Value=till.exe\nSig[1].Value=1.2.0.0\n",
        "Event Name: AppHangB1\nResponse: Not available\nP1: till.exe\nP2: 1.2.0.0\n",
        "Event Name: MoAppHang\nP1: Shop.Till_1.2\nP2: till.exe\nP3: 1.2.0.0\n",
        "Problem Event Name:\tAppHangXProcB1\nApplication Name:\ttill.exe\nApplication Version:\t1.2.0.0\n",
        "<Data>0</Data><Data>AppHangB1</Data><Data>None</Data><Data>0</Data><Data>till.exe</Data><Data>1.2.0.0</Data>\n",
    ];
    for signature in signatures {
        for crash in [only(signature), only(event.to_owned() + signature)] {
            assert_eq!(cause(&crash), None);
            assert_eq!(
                (crash.product.as_deref(), crash.version.as_deref()),
                (Some("till.exe"), Some("1.2.0.0"))
            );
        }
    }
}

#[test]
fn a_hang_and_a_crash_next_to_each_other_are_both_read_in_order() {
    let trace = "java.lang.Error: x\n\tat a.Cart.add(Cart.java:3)\n";
    let log = [trace, &dump("jstack-monitors"), trace].concat();
    let reports = read_reports(log.as_bytes(), "log", &Limits::default()).unwrap();
    let crashes = Vec::from_iter(reports.into_iter().map(|Logged { crash, .. }| crash));
    assert_eq!(Vec::from_iter(crashes.iter().map(|crash| crash.frames.len())), [1, 3, 1]);
    assert_eq!(crashes, read(&log));
}

#[test]
fn a_dump_that_is_cut_anywhere_gives_at_most_one_hang() {
    for log in [dump("jstack-monitors"), dump("go-locked-minutes"), ANR.into()] {
        for end in (0..log.len()).step_by(97) {
            for part in [&log[..end], &log[end..]] {
                assert!(
                    read(part).iter().filter(|crash| crash.kind == Some(Kind::Hang)).count() <= 1
                );
            }
        }
    }
}

#[test]
fn go_s_deadlock_is_a_hang_when_it_is_killed_with_sigabrt() {
    let aborted = |name| dump(name).replace("SIGQUIT: quit", "SIGABRT: abort");
    let (killed, quit) = (only(aborted("go-locked-quit")), only(dump("go-locked-quit")));
    assert_eq!(cause(&killed), Some(Failure::Deadlock));
    assert_eq!((killed.diagnosis, killed.blocked), (quit.diagnosis, quit.blocked));
    let by_itself = aborted("go-locked-quit").replace("sigcode=0", "sigcode=18446744073709551610");
    for crash in [only(by_itself), only(aborted("go-idle-quit"))] {
        assert_eq!((crash.kind, crash.diagnosis), (Some(Kind::Crash), None));
    }
}

#[test]
fn the_runtime_s_stack_does_not_stand_for_go_s_deadlock() {
    let stack = "runtime stack:\nruntime.checkdead()\n\t/go/src/runtime/proc.go:64 +0x23a\n\n";
    let plain = dump("go-locked-wait");
    let verbose = only(plain.replacen("goroutine 1 ", &format!("{stack}goroutine 1 "), 1));
    assert_eq!(verbose.frames, only(plain).frames);
    assert_eq!(verbose.threads[0].frames[0].function.as_deref(), Some("runtime.checkdead"));
}
