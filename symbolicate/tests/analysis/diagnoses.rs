//! The diagnosis of a crash that a log tells of.

use crash::Failure::*;

use crate::causes::{cause, summary};
use crate::support::{Bench, fixture, read};

#[test]
fn each_runtimes_words_give_their_cause() {
    let bench = Bench::with(&[]);
    let go = |panic: &str| {
        format!("{panic}\n\ngoroutine 1 [running]:\nmain.add()\n\t/src/a.go:4 +0x1d\n")
    };
    let nil = |address: &str| {
        go(&format!(
            "panic: runtime error: invalid memory address or nil pointer dereference\n\
             [signal SIGSEGV: segmentation violation code=0x1 addr={address} pc=0x45e1]"
        ))
    };
    let asan = |kind: &str| {
        format!(
            "==7==ERROR: AddressSanitizer: {kind} on address 0x6020 at pc 0x10 bp 0x7f sp 0x7f\n    \
             #0 0x4a in __interceptor_memcpy (/opt/till+0x4a)\n    #1 0x55 in add /src/a.c:4\n"
        )
    };
    let python = |error: &str| {
        format!("Traceback (most recent call last):\n  File \"a.py\", line 4, in add\n{error}\n")
    };
    let kernel = |address: &str| {
        format!(
            "till[71]: segfault at {address} ip 000055d0c0a01149 sp 00007ffc00000000 error 6 in till[55d0c0a00000+2000]\n"
        )
    };
    for (log, failure, start) in [
        (nil("0x8"), Some(NullPointer), "A null pointer was used in main.add"),
        (nil("0xc0ffee0000"), Some(WildPointer), "A wild pointer was used in main.add"),
        (go("panic: out of memory cards"), Some(Panic), "The program panicked in main.add"),
        (
            go("fatal error: stack overflow"),
            Some(StackOverflow),
            "The stack overflowed in main.add",
        ),
        (
            asan("heap-use-after-free"),
            Some(UseAfterFree),
            "Memory was used after it was freed in add",
        ),
        (asan("heap-buffer-overflow"), Some(BufferOverflow), "A buffer was overrun in add"),
        (
            "==7==ERROR: AddressSanitizer: SEGV on unknown address 0x20 (pc 0x55 bp 0x7f sp 0x7f T0)\n\
             ==7==The signal is caused by a READ memory access.\n    #0 0x55 in add /src/a.c:4\n"
                .to_owned(),
            Some(NullPointer),
            "add read through a null pointer",
        ),
        (python("MemoryError"), Some(OutOfMemory), "MemoryError was thrown in add"),
        (python("AssertionError: no"), Some(Assertion), "AssertionError was thrown in add"),
        (kernel("10"), Some(NullPointer), "A null pointer was used in till+"),
        (kernel("7f0012345678"), Some(WildPointer), "A wild pointer was used in till+"),
        (
            "till: a.c:4: add: Assertion `!double_free && \"double free\"' failed.\n".to_owned(),
            Some(Assertion),
            "The assertion `!double_free",
        ),
        (
            "terminate called after throwing an instance of 'std::bad_alloc'\n".to_owned(),
            Some(OutOfMemory),
            "std::bad_alloc was thrown and not caught",
        ),
    ] {
        let crash = bench.crash(log.as_bytes());
        assert!(summary(&crash).starts_with(start), "{log}: {:?}", crash.diagnosis);
        assert_eq!(cause(&crash), failure, "{log}");
    }
}

#[test]
fn a_fault_without_an_address_has_no_cause() {
    let crash = Bench::with(&["windows-4.2.0"])
        .crash(&read("crashes/windows-4.2.0-null-write.eventlog.txt"));
    assert_eq!(
        (cause(&crash), summary(&crash)),
        (None, "An invalid address was used in shop::Cart::add")
    );
}

#[test]
fn a_java_exception_is_blamed_on_the_programs_own_method() {
    let crash = Bench::with(&[]).crash(&read("crashes/java-billing.log"));
    let start = "java.lang.NumberFormatException was thrown in com.example.billing.Invoice.cents";
    assert!(summary(&crash).starts_with(start), "{:?}", crash.diagnosis);
}

#[test]
fn every_logged_crash_gets_one_sentence() {
    let bench = Bench::with(&[]);
    let files = walkdir::WalkDir::new(fixture("logs/samples")).into_iter().flatten();
    let logs = files.filter_map(|file| std::fs::read(file.path()).ok());
    let crashes: Vec<_> =
        logs.flat_map(|log| bench.analyze(&log)).flat_map(|it| it.crashes).collect();
    assert!(crashes.len() > 10);
    for crash in crashes.iter().filter(|crash| !crash.is_snapshot) {
        let summary = summary(crash);
        assert!(
            summary.contains(' ') && !summary.ends_with('.') && !summary.contains('\n'),
            "{summary}"
        );
    }
}
