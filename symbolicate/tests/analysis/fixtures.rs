//! Real dumps, cores and logs against the frames that gdb and llvm-symbolizer give.

use crash::{Crash, Fields, SymbolStatus, Trust};

use crate::support::{Bench, Case, cases, fixture, lines, missing, only, read};

pub fn analyze(bench: &Bench, case: &Case) -> Crash {
    let modules = case.module.iter().map(|module| module.parse().unwrap()).collect();
    let fields = Fields { modules, ..Fields::named(&case.input) };
    only(bench.analyzer.analyze(&fixture(&case.input), &fields, None).unwrap())
}

pub fn check(bench: &Bench, case: &Case) {
    let mut expected = lines(&case.frames);
    if case.input.contains("windows-4.2.0-bad-read") {
        // The expected lines come from a DWARF twin. The PDB has only this one for the function.
        expected[1] = "storage::Catalog::price storage.cpp:8".to_owned();
    }
    let found = lines(&analyze(bench, case).frames);
    assert!(!expected.is_empty());
    assert_eq!(found.get(..expected.len()).unwrap_or(&found), expected, "{}", case.input);
}

#[test]
fn dumps_and_cores_find_their_build_among_all() {
    let bench = Bench::with(&[""]);
    cases(&["minidump", "core"]).iter().for_each(|case| check(&bench, case));
}

#[test]
fn a_breakpad_file_gives_what_dwarf_gives() {
    let bench = Bench::with(&["breakpad"]);
    let cases = cases(&["minidump", "core"]);
    cases.iter().filter(|case| case.build == "linux-4.3.0").for_each(|case| check(&bench, case));
}

#[test]
fn a_core_and_a_minidump_describe_a_crash_alike() {
    let bench = Bench::with(&["linux-4.2.0"]);
    let dump = bench.crash(&read("crashes/linux-4.2.0-null-write.dmp"));
    assert_eq!((dump.product.as_deref(), dump.version.as_deref()), (Some("till"), Some("4.2.0")));
    assert!(dump.crashed_at.is_some());
    for core in ["core", "gcore"] {
        let core = bench.crash(&read(&format!("crashes/linux-4.2.0-null-write.{core}.zst")));
        assert_eq!(core.reason.as_deref(), Some("SIGSEGV / SEGV_MAPERR"));
        assert_eq!((&core.reason, core.fault_address), (&dump.reason, dump.fault_address));
        assert_eq!(core.modules[0].code_id, dump.modules[0].code_id);
        assert_eq!(core.modules[0].debug_id, dump.modules[0].debug_id);
        assert_eq!(core.threads.len(), 2);
        assert!(core.threads.iter().all(|thread| !lines(&thread.frames).is_empty()));
    }
}

#[test]
fn half_of_a_build_does_what_it_can_and_stays_missing() {
    let dump = read("crashes/linux-4.2.0-null-write.dmp");
    let crash = |symbols| Bench::with(symbols).crash(&dump);
    let status = |crash: &Crash| crash.modules[0].symbols.unwrap();

    let nothing = crash(&[]);
    assert_eq!(status(&nothing), SymbolStatus::Missing);
    assert!(nothing.missing_symbols[0].crashing_thread && nothing.frames[0].offset.is_some());

    let binary = crash(&["linux-4.2.0/till"]);
    assert_eq!(
        (status(&binary), binary.frames[1].trust),
        (SymbolStatus::Partial, Some(Trust::Cfi))
    );
    assert!(lines(&binary.frames).is_empty() && missing(&binary).contains(&"till"));

    let debug_file = crash(&["linux-4.2.0/till.debug"]);
    assert_eq!(status(&debug_file), SymbolStatus::Partial);
    assert_eq!(debug_file.frames[0].function.as_deref(), Some("shop::Cart::add"));

    let both = crash(&["linux-4.2.0/till.debug", "linux-4.2.0/till"]);
    assert_eq!(status(&both), SymbolStatus::Found);
    assert!(!missing(&both).contains(&"till"));
    assert_eq!(both, crash(&["linux-4.2.0/till", "linux-4.2.0/till.debug"]));
}

#[test]
fn a_pe_and_its_pdb_are_found_whatever_they_are_called() {
    let (pe, pdb) =
        (read("symbols/windows-4.2.0/till.exe"), read("symbols/windows-4.2.0/till.pdb"));
    let dump = read("crashes/windows-4.2.0-null-write.dmp");
    let crash = Bench::with_files(&[&pdb, &pe]).crash(&dump);
    assert_eq!(crash.frames[0].function.as_deref(), Some("shop::Cart::add"));
    let without_pdb = Bench::with_files(&[&pe]).crash(&dump);
    assert!(without_pdb.missing_symbols[0].debug_id.is_some(), "the PE names its PDB");
}

#[test]
fn a_signal_frame_is_crossed_without_the_c_library() {
    for input in ["crashes/linux-4.2.0-handled.dmp", "crashes/linux-4.2.0-handled.core.zst"] {
        let frames = Bench::with(&["linux-4.2.0"]).crash(&read(input)).frames;
        let trampoline = frames.iter().position(|frame| frame.signal).unwrap();
        assert_eq!(frames[trampoline - 1].function.as_deref(), Some("platform::on_fatal_signal"));
        assert_eq!(frames[trampoline + 1].function.as_deref(), Some("shop::Cart::add"));
    }
}

#[test]
fn a_lookup_takes_the_offset_as_it_is() {
    let bench = Bench::with(&["linux-4.2.0"]);
    let crash = bench.crash(&read("crashes/linux-4.2.0-null-write.dmp"));
    let wanted = symbolicate::Wanted::of(&crash.modules[0], &crash);
    let frames = bench.analyzer.lookup(&wanted, crash.frames[0].offset.unwrap().0);
    assert_eq!(lines(&frames), lines(&crash.frames[..2]));
    assert!(frames[0].inline && frames[1].function_offset.is_some_and(|offset| offset.0 < 0x100));
    assert_eq!(bench.analyzer.lookup(&wanted, u64::MAX), []);
}
