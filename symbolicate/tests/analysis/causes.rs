//! The causes of the crashes in `fixtures/`: from clang, musl, Go, the JVM, Crashpad and Wine.

use crash::{Address, Borrowed, Crash, Failure};
use proptest::prelude::*;

use crate::builder::{Stream, edit, u32s};
use crate::support::{Bench, read, tar};

pub fn cause(crash: &Crash) -> Option<Failure> {
    crash.diagnosis.as_ref().unwrap().cause
}

pub fn summary(crash: &Crash) -> &str {
    &crash.diagnosis.as_ref().unwrap().summary
}

fn with_binaries() -> Bench {
    let names = ["ledger", "checks", "till.exe", "till.pdb"];
    let files = names.map(|name| read(&format!("causes/{name}.zst")));
    Bench::with_files(&files.each_ref().map(Vec::as_slice))
}

fn dump(name: &str) -> Vec<u8> {
    read(&format!("causes/{name}.zst"))
}

#[test]
fn exceptions_of_libcxx_and_of_microsofts_abi_have_their_type_and_text() {
    let bench = with_binaries();
    for (name, kind, text, function) in [
        ("clang-standard.core", "std::runtime_error", "no such account", "standard"),
        ("clang-custom.core", "shop::Declined", "the card has run out of credit", "custom"),
        ("clang-library.core", "std::out_of_range", "vector", "library"),
        ("clang-rethrow.core", "shop::OutOfStock", "no item 17", "rethrow"),
        ("wine-class.dmp", "shop::Missing<shop::Item>", "no item 17", "take"),
        ("wine-number.dmp", "int", "42", "count"),
    ] {
        let crash = bench.crash(&dump(name));
        assert_eq!(
            (crash.exception.as_deref(), crash.message.as_deref()),
            (Some(kind), Some(text))
        );
        let verb = if function == "rethrow" { "rethrown" } else { "thrown" };
        let place = summary(&crash).strip_prefix(&format!("{kind} was {verb} in ")).unwrap();
        assert!(place.ends_with(&format!("{function} and not caught")), "{place}");
    }
}

#[test]
fn a_fail_fast_is_named_and_shows_the_exception_behind_it() {
    let fail_fast = |code| {
        let mut dump = dump("wine-class.dmp");
        edit(&mut dump, Stream::Exception, 8, &u32s(&[0xc000_0409]));
        edit(&mut dump, Stream::Exception, 32, &u32s(&[1, 0, code, 0]));
        with_binaries().crash(&dump)
    };
    let (cookie, abort) = (fail_fast(2), fail_fast(7));
    assert!(cookie.reason.as_ref().unwrap().ends_with("FAST_FAIL_STACK_COOKIE_CHECK_FAILURE"));
    assert_eq!(cause(&cookie), Some(Failure::BufferOverflow));
    assert_eq!(abort.exception.as_deref(), Some("shop::Missing<shop::Item>"));
}

#[test]
fn without_the_binary_a_note_says_what_is_missing() {
    let crash = Bench::with(&[]).crash(&dump("wine-class.dmp"));
    assert_eq!((cause(&crash), &crash.exception), (Some(Failure::UncaughtException), &None));
    assert!(crash.notes.iter().any(|note| note.starts_with("The exception's type is neither")));
    let crash = Bench::with(&[]).crash(&dump("clang-wild-call.core"));
    assert!(summary(&crash).starts_with("A wild pointer was probably used"), "{crash:?}");
}

#[test]
fn glibcs_message_needs_no_symbols() {
    for (path, text) in [
        ("causes/clang-assert.core.zst", "ledger: ledger.cpp:50: void shop::check(int): Assertion"),
        ("crashes/arm64-4.2.0-assert.core.zst", "till: src/payment.cpp:7: "),
        ("reports/heap.core.zst", "free(): double free detected in tcache 2"),
    ] {
        let crash = Bench::with(&[]).crash(&read(path));
        assert!(crash.message.as_ref().unwrap().starts_with(text), "{:?}", crash.message);
        assert_eq!(crash.recorded_message(), None);
    }
}

#[test]
fn an_assertion_that_left_no_message_is_read_from_its_call() {
    let message = |name| with_binaries().crash(&dump(name)).message.unwrap();
    assert_eq!(message("musl-assert.core"), "checks.c:5: book: Assertion `count > 1' failed.");
    assert_eq!(message("wine-assert.dmp"), "Assertion failed: count > 0, file throws.cpp, line 31");

    let bench = Bench::with(&["linux-4.2.0", "arm64-4.2.0"]);
    let crash = bench.crash(&read("crashes/linux-4.2.0-assert.dmp"));
    let expected = "The assertion `cents <= limit` failed in payment::Terminal::authorize";
    assert_eq!(
        (summary(&crash), crash.command.as_deref()),
        (expected, Some("/opt/shop/till assert"))
    );
    assert_eq!(bench.crash(&read("crashes/linux-4.2.0-abort.dmp")).message, None);

    let mut core = read("crashes/arm64-4.2.0-assert.core.zst");
    let starts: Vec<_> = memchr::memmem::find_iter(&core, b"till: src/payment").collect();
    starts.into_iter().for_each(|at| core[at] = 0);
    let crash = bench.crash(&core);
    assert!(crash.message.as_ref().unwrap().starts_with("src/payment.cpp:7: "));
    assert_eq!(summary(&crash), expected);
}

#[test]
fn go_gives_its_panic_or_fatal_error_without_symbols() {
    let [error, nil, fatal] =
        ["error", "nil", "fatal"].map(|it| Bench::with(&[]).crash(&dump(&format!("go-{it}.core"))));
    assert_eq!(error.message.as_deref(), Some("no error was expected"));
    assert_eq!([cause(&error), cause(&nil)], [Some(Failure::Panic), Some(Failure::NullPointer)]);
    assert_eq!(nil.reason.as_deref(), Some("SIGSEGV / SEGV_MAPERR"));
    assert_eq!(nil.fault_address, Some(Address(8)));
    assert_eq!(fatal.message.as_deref(), Some("sync: unlock of unlocked mutex"));
}

#[test]
fn a_jvms_core_gives_the_fault_behind_its_abort() {
    let crash = Bench::with(&[]).crash(&dump("jvm.core"));
    assert_eq!(crash.reason.as_deref(), Some("SIGSEGV / SEGV_MAPERR"));
    assert_eq!(
        (crash.fault_address, cause(&crash)),
        (Some(Address(0)), Some(Failure::NullPointer))
    );
    let jvm = crash.modules.iter().find(|module| &*module.name == "libjvm.so").unwrap();
    assert!(crash.registers["rip"].0 - jvm.base.unwrap().0 < jvm.size.unwrap());
    assert!(crash.command.unwrap().ends_with("-XX:-DumpSharedMappingsInCore Scanner"));
}

#[test]
fn every_kind_of_dump_gives_one_diagnosis_for_one_bug() {
    let bench = Bench::with(&["linux-4.2.0", "arm64-4.2.0", "windows-4.2.0"]);
    let crash = |name: &str| bench.crash(&read(&format!("crashes/{name}")));
    for (name, instruction) in [
        ("linux-4.2.0-null-write.dmp", "mov dword [rdx], ebp"),
        ("linux-4.2.0-handled.dmp", "mov dword [rdx], ebp"),
        ("linux-4.2.0-handled.core.zst", "mov dword [rdx], ebp"),
        ("arm64-4.2.0-null-write.core.zst", "stp w19, w0, [x8]"),
        ("windows-4.2.0-null-write.dmp", "mov dword [rcx + rdx * 8], esi"),
    ] {
        let crash = crash(name);
        assert_eq!(summary(&crash), "shop::Cart::add wrote through a null pointer");
        assert_eq!(crash.instruction.as_deref(), Some(instruction));
    }
    for name in ["linux-4.2.0-overflow.dmp", "linux-4.2.0-overflow.core.zst"] {
        assert_eq!(cause(&crash(name)), Some(Failure::StackOverflow));
    }
    assert_eq!(cause(&crash("windows-4.2.0-divide.dmp")), Some(Failure::DivideByZero));
}

#[test]
fn a_joined_crash_borrows_a_cause_and_can_give_it_back() {
    let (core, log) = (read("reports/jvm.core.zst"), read("reports/jvm.hs_err.log"));
    let bench = Bench::with(&[]);
    let mut joined = bench.crash(&tar(&[("core", &core), ("hs_err.log", &log)]));
    assert_eq!((&*joined.format, cause(&joined)), ("core", Some(Failure::NullPointer)));
    assert!(joined.borrowed.contains(&Borrowed::Diagnosis));
    joined.drop_borrowed();
    assert_eq!((joined.diagnosis, joined.own_diagnosis), (bench.crash(&core).diagnosis, None));
}

#[test]
fn an_extract_names_the_cause_and_the_type_but_holds_no_memory() {
    let bench = with_binaries();
    let extracted = |name| {
        let path = bench.folder.path().join("dump");
        std::fs::write(&path, dump(name)).unwrap();
        bench.analyzer.extract(&path).unwrap().remove(0)
    };
    let crash = extracted("clang-custom.core");
    let text = parse::write_extract(&crash);
    assert!(!text.contains("credit") && !text.contains("custom"), "{text}");
    let read = bench.crash(text.as_bytes());
    assert_eq!(
        (&read.kind, summary(&read)),
        (&crash.kind, summary(&bench.crash(&dump("clang-custom.core"))))
    );
    assert_eq!((read.message, read.command, read.registers.len()), (None, None, 0));
    let read = bench.crash(parse::write_extract_with_message(&crash).as_bytes());
    assert_eq!((&read.message, read.recorded_message()), (&crash.message, None));

    let text = parse::write_extract(&extracted("clang-wild-call.core"));
    assert!(!text.contains("41414141"), "{text}");
    assert_eq!(cause(&bench.crash(text.as_bytes())), Some(Failure::WildPointer));
    let read = bench.crash(parse::write_extract(&extracted("jvm.core")).as_bytes());
    assert_eq!(read.reason.as_deref(), Some("SIGSEGV / SEGV_MAPERR"));
    assert_eq!(read.recorded_reason(), Some("SIGABRT / SI_TKILL"));
}

#[test]
fn overwritten_memory_is_no_failure() {
    let bench = with_binaries();
    let names =
        ["clang-custom.core", "clang-library.core", "clang-wild-call.core", "musl-assert.core"];
    let cores = names.map(dump);
    let values = prop_oneof![Just(0), Just(u64::MAX), Just(u64::MAX - 7), any::<u64>()];
    let config = ProptestConfig { cases: 64, failure_persistence: None, ..Default::default() };
    proptest!(config, |(which in 0..cores.len(), stride in 3..60_usize, value in values)| {
        let mut core = cores[which].clone();
        // The headers and notes stay as they are.
        let words = core[32 << 10..].as_chunks_mut().0.iter_mut().filter(|word| **word != [0; 8]);
        words.step_by(stride).for_each(|word| *word = value.to_le_bytes());
        prop_assert!(!summary(&bench.crash(&core)).is_empty());
    });
}
