//! Registers, command lines and details.

use crash::Crash;

use crate::{fixture, only};

fn register(crash: &Crash, name: &str) -> Option<u64> {
    crash.registers.get(name).map(|value| value.0)
}

#[test]
fn hs_err_keeps_the_jvm_s_state() {
    let log = fixture("reports/jvm.hs_err.log");
    let crash = only(&log);
    assert!(log.contains(&format!("at pc={:#018x}", register(&crash, "rip").unwrap())));
    assert_eq!(crash.registers.len(), 18);
    assert!(crash.command.unwrap().ends_with(" Scanner"));
    for (key, part) in [
        ("JVM", "Server VM"),
        ("JVM flags", "-Xmx16m"),
        ("Heap", "tenured generation"),
        ("Uptime", "seconds"),
        ("Signal", "SEGV_MAPERR"),
    ] {
        assert!(crash.details[key].contains(part), "{key}");
    }
}

#[test]
fn a_tombstone_keeps_its_header_and_the_crashed_thread_s_registers() {
    let thread = |id, value| {
        format!(
            "pid: 7, tid: {id}, name: a  >>> com.till <<<\n    r0  {value:08x}  r1  00000002\n    ip  00000003  sp  00000004  lr  00000005  pc  00000006\nbacktrace:\n  #00 pc 00001000  /system/lib/libc.so\n"
        )
    };
    let header = "*** *** *** *** *** ***\nBuild fingerprint: 'acme/wren:14'\nABI: 'arm'\nCmdline: com.till --lane 2\nsignal 11 (SIGSEGV), code 1 (SEGV_MAPERR), fault addr 0x0\nCause: null pointer dereference\n";
    let crash = only(format!("{header}{}--- --- ---\n{}", thread(7, 1), thread(8, 9)));
    assert_eq!((register(&crash, "r0"), register(&crash, "pc")), (Some(1), Some(6)));
    assert_eq!(crash.command.as_deref(), Some("com.till --lane 2"));
    assert_eq!(
        [&crash.details["Build fingerprint"], &crash.details["Cause"]],
        ["acme/wren:14", "null pointer dereference"]
    );
}

#[test]
fn apple_s_reports_keep_the_device_and_the_termination() {
    let crash =
        only(fixture("logs/samples/apple-crash-other-thread/CueBoard_2026-02-23-105300.crash"));
    assert_eq!(register(&crash, "cr2"), Some(0x18));
    assert_eq!(crash.details["Termination reason"], "Namespace SIGNAL, Code 0xb");
    let state = r#""threadState":{"x":[{"value":1},{"value":2}],"flavor":"ARM_THREAD_STATE64","pc":{"value":16}},"triggered""#;
    let crash = only(
        fixture("logs/samples/ips-header-and-body/Pebbles-2026-01-15-074500.ips")
            .replace("\"triggered\"", state),
    );
    assert_eq!(
        (register(&crash, "x1"), register(&crash, "pc"), crash.registers.len()),
        (Some(2), Some(16), 3)
    );
    assert_eq!(
        [&crash.details["Hardware"], &crash.details["OS version"]],
        ["iPhone10,6", "iPhone OS 15.6.1 (19G82)"]
    );
}

#[test]
fn gdb_s_registers_count_only_in_the_top_frame() {
    let stack = "Program received signal SIGSEGV, Segmentation fault.\n#0  0x00401136 in add () at a.c:3\n#1  0x00401150 in main () at a.c:9\n";
    let registers = |pc| {
        format!(
            "(gdb) info registers\nrax            0x1c                28\nrip            {pc:#x}            {pc:#x} <add+4>\n"
        )
    };
    assert_eq!(register(&only(stack.to_owned() + &registers(0x40_1136)), "rax"), Some(28));
    assert!(only(format!("{stack}(gdb) up\n{}", registers(0x40_1150))).registers.is_empty());
}

#[test]
fn windbg_s_registers_are_those_of_the_exception() {
    let registers = |n| {
        format!(
            "rax=000000000000000{n} rbx=0000000000000000\nrip=00007ff600001000 rsp=000000000014f000\niopl=0         nv up ei pl\ncs=0033  ss=002b             efl=00010246\n"
        )
    };
    let stack = "0:000> k\n # Child-SP          RetAddr           Call Site\n00 00000000`0014f000 00007ff6`00001100 till!add+0x10\n01 00000000`0014f040 00007ff6`00001200 till!main+0x20\n";
    let crash = only(format!("0:000> r\n{}0:000> .ecxr\n{}{stack}", registers(1), registers(2)));
    assert_eq!((register(&crash, "rax"), register(&crash, "efl")), (Some(2), Some(0x10246)));
}

#[test]
fn go_prints_registers_below_a_fatal_signal() {
    let log = fixture("hangs/go-idle-quit.txt").replace("SIGQUIT: quit", "SIGABRT: abort");
    assert!(log.contains(&format!("PC={:#x} ", register(&only(&log), "rip").unwrap())));
}
