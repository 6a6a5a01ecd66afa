//! Each way of finding a caller, on stacks laid out by hand.

use crash::{Crash, Trust};

use crate::builder::{APP, Cpu, Dump, LIB, Os, STACK};
use crate::support::{Bench, image_of_till, read};

const FUNCTIONS: &str = "FUNC 1000 100 0 leaf\nFUNC 2000 100 0 middle\nFUNC 3000 100 0 top\n";
const LEAF: u64 = APP + 0x1010;
const MIDDLE: u64 = APP + 0x2014;
const TOP: u64 = APP + 0x3014;

fn crash(dump: &Dump, rules: &str) -> Crash {
    Bench::with_files(&[dump.symbols(&format!("{FUNCTIONS}{rules}")).as_bytes()])
        .crash(&dump.bytes())
}

/// Each frame is `expected` as its function or module, and how it was found.
#[track_caller]
fn check(dump: &Dump, rules: &str, expected: &str) {
    let frames = crash(dump, rules).frames.into_iter().map(|frame| {
        let name = frame.function.or(frame.module).unwrap_or("?".into());
        format!("{name}:{:?}", frame.trust.unwrap())
    });
    assert_eq!(frames.collect::<Vec<_>>().join(" "), expected);
}

#[test]
fn x86_frame_data_skips_the_arguments_of_the_callee() {
    let stack = [0, MIDDLE, TOP + 1, TOP + 2, 0, TOP, 0];
    let rules = "STACK WIN 4 1000 100 0 0 8 0 4 0 1 $T0 .raSearch = $eip $T0 ^ =$esp $T0 4 + =\n\
                 STACK WIN 0 1000 100 0 0 0 0 0 0 0 0\n\
                 STACK WIN 0 2000 100 0 0 0 0 4 0 0 0\n";
    let dump = Dump::new(Os::Windows, Cpu::X86, LEAF, &stack);
    check(&dump, rules, "leaf:Context middle:Cfi top:Cfi");
    assert_eq!(crash(&dump, rules).frames[2].offset.unwrap().0, TOP - APP);
}

#[test]
fn x86_frame_data_that_leads_nowhere_gives_way_to_scanning() {
    let dump = Dump::new(Os::Windows, Cpu::X86, LEAF, &[0x1234_5678, 0, 0, 0, 0, 0, MIDDLE]);
    check(&dump, "STACK WIN 0 1000 100 0 0 0 0 0 0 0 0\n", "leaf:Context middle:Scan");
}

#[test]
fn x86_frame_data_finds_its_caller_past_words_that_it_does_not_count() {
    let rules = "STACK WIN 0 1000 100 0 0 0 0 0 0 0 0\n";
    // A pushed argument, a pushed pointer to data, and the address of a system call.
    for pushed in [7, APP + 0x8000, LEAF] {
        let stack = [pushed, MIDDLE, 0, TOP];
        let dump = Dump { fp: STACK + 8, ..Dump::new(Os::Windows, Cpu::X86, LEAF, &stack) };
        check(&dump, rules, "leaf:Context middle:Scan top:FramePointer");
    }
}

#[test]
fn the_mark_of_a_swift_async_frame_does_not_end_the_chain() {
    let stack = [(STACK + 16) | 1 << 60, MIDDLE, 0, TOP];
    let dump = Dump { fp: STACK, ..Dump::new(Os::Ios, Cpu::Arm64, LEAF, &stack) };
    check(&dump, "", "leaf:Context middle:FramePointer top:FramePointer");
}

#[test]
fn a_symbol_file_cannot_make_endless_rules_or_inlined_calls() {
    let inlines: String =
        (0..1000).map(|depth| format!("INLINE {depth} 1 0 0 4000 100\n")).collect();
    let rule = format!(".cfa: $rsp {}.ra: .cfa ^\n", "8 + ".repeat(1000));
    let records = format!("FUNC 4000 100 0 deep\n{inlines}STACK CFI INIT 4000 100 {rule}");
    let frames = crash(&Dump::new(Os::Linux, Cpu::X64, APP + 0x4010, &[0, TOP]), &records).frames;
    assert_eq!((frames.len(), frames[257].trust), (258, Some(Trust::Scan)));

    let records = records + "STACK CFI INIT 4020 10 .cfa: $rsp 8 + .ra: .cfa -8 + ^\n";
    let stack = [APP + 0x4024; 2000];
    let crash = crash(&Dump::new(Os::Linux, Cpu::X64, APP + 0x4020, &stack), &records);
    assert_eq!(crash.notes, ["Frames after the first 500000 are not named."]);
}

#[test]
fn a_call_through_a_null_pointer_keeps_its_caller() {
    let stack = [MIDDLE, 0, STACK + 32, TOP, 0, 0];
    let x64 = Dump { fp: STACK + 16, ..Dump::new(Os::Mac, Cpu::X64, 0, &stack) };
    check(&x64, "", "?:Context middle:Scan top:FramePointer");
    let arm64 = Dump { cpu: Cpu::Arm64, lr: MIDDLE, ..x64 };
    check(&arm64, "", "?:Context middle:FramePointer top:FramePointer");
}

#[test]
fn a_stale_word_on_top_of_the_stack_does_not_outweigh_a_frame_record() {
    let stack = [LIB + 0x1234, 0, STACK + 16, MIDDLE, 0, 0];
    let dump = Dump { fp: STACK + 8, ..Dump::new(Os::Linux, Cpu::X86, LEAF, &stack) };
    check(&dump, "", "leaf:Context middle:FramePointer");
}

#[test]
fn a_library_without_frame_pointers_does_not_hide_its_caller() {
    let stack = [0, 0, 0, MIDDLE, 0, 0, 0, TOP];
    let dump = Dump { fp: STACK + 48, ..Dump::new(Os::Linux, Cpu::X64, LIB + 0x1234, &stack) };
    let rules = "STACK CFI INIT 2000 100 .cfa: $rbp 16 + .ra: .cfa -8 + ^ $rbp: .cfa -16 + ^\n";
    check(&dump, rules, "lib:Context middle:Scan top:Cfi");
}

#[test]
fn scanning_passes_over_function_pointers_and_stale_return_addresses() {
    let stack = [0, APP + 0x2000, 0, TOP, 0, 0x4141, 0, MIDDLE];
    let rules = "STACK CFI INIT 3000 100 .cfa: $rsp 16 + .ra: .cfa -8 + ^\n";
    check(&Dump::new(Os::Linux, Cpu::X64, LIB + 0x1234, &stack), rules, "lib:Context middle:Scan");
}

#[test]
fn a_smashed_return_address_is_shown() {
    let dump = Dump::new(Os::Linux, Cpu::X64, LEAF, &[0x4141_4141_4141_4141]);
    check(&dump, "STACK CFI INIT 1000 100 .cfa: $rsp 8 + .ra: .cfa -8 + ^\n", "leaf:Context ?:Cfi");
}

#[test]
fn a_later_rule_in_a_function_changes_only_what_it_names() {
    let rules = "STACK CFI INIT 1000 100 .cfa: $rsp 8 + .ra: .cfa -8 + ^\n\
                 STACK CFI 1010 .cfa: $rsp 16 +\n\
                 STACK CFI INIT 2000 2000 .cfa: $rsp 8 + .ra: .undef\n";
    let dump = Dump::new(Os::Linux, Cpu::X64, LEAF, &[TOP, MIDDLE, 0, TOP]);
    check(&dump, rules, "leaf:Context middle:Cfi");
    check(&Dump { pc: LEAF - 1, ..dump }, rules, "leaf:Context top:Cfi");
}

#[test]
fn arm64_signatures_are_stripped_and_a_stale_link_register_is_ignored() {
    let signed = |address: u64| address | 0x3a_5580_0000_0000;
    let stack = [STACK + 16, signed(MIDDLE), 0, signed(TOP)];
    for os in [Os::Ios, Os::Android, Os::Windows] {
        let dump = Dump { fp: STACK, lr: LEAF - 4, ..Dump::new(os, Cpu::Arm64, LEAF, &stack) };
        check(&dump, "", "leaf:Context middle:FramePointer top:FramePointer");
        check(
            &Dump { lr: signed(MIDDLE), ..dump },
            "",
            "leaf:Context middle:FramePointer top:FramePointer",
        );
    }
}

#[test]
fn arm64_rules_work_after_a_frame_record_in_the_middle_of_its_frame() {
    let stack = [STACK + 32, MIDDLE, TOP + 4, TOP + 8, 0, TOP];
    let dump = Dump { fp: STACK, ..Dump::new(Os::Linux, Cpu::Arm64, LIB + 0x1234, &stack) };
    let rules = "STACK CFI INIT 2000 100 .cfa: sp 16 + .ra: .cfa -8 + ^ x29: .cfa -16 + ^\n";
    check(&dump, rules, "lib:Context middle:FramePointer top:Cfi");
}

#[test]
fn arm64_crosses_a_signal_frame() {
    let mut stack = vec![0; 80];
    (stack[39 + 30], stack[39 + 31], stack[39 + 32]) = (TOP, STACK + 640, APP + 0x2000);
    stack[74] = 0x4650_8001;
    let dump = Dump { lr: LIB + 0x800, ..Dump::new(Os::Android, Cpu::Arm64, LEAF, &stack) };
    let rules = "STACK CFI INIT 1000 1100 .cfa: sp 0 + .ra: x30\n";
    check(&dump, rules, "leaf:Context lib:Cfi middle:Context top:Cfi");
}

#[test]
fn arm_follows_rules_from_a_thumb_leaf_and_frame_pointers_on_ios() {
    let dump = Dump { lr: MIDDLE + 1, ..Dump::new(Os::Android, Cpu::Arm, LEAF, &[0, TOP + 1]) };
    let rules = "STACK CFI INIT 1000 100 .cfa: sp 0 + .ra: lr\n\
                 STACK CFI INIT 2000 100 .cfa: sp 8 + .ra: .cfa -4 + ^ r4: .cfa -8 + ^\n";
    check(&dump, rules, "leaf:Context middle:Cfi top:Cfi");
    check(
        &Dump { os: Os::Ios, fp: STACK, ..dump },
        "",
        "leaf:Context middle:FramePointer top:FramePointer",
    );
}

#[test]
fn mips_is_walked_by_the_processor_and_named_by_us() {
    let dump = Dump { lr: MIDDLE, ..Dump::new(Os::Linux, Cpu::Mips, LEAF, &[0; 8]) };
    check(&dump, "STACK CFI INIT 1000 100 .cfa: $sp 8 + .ra: $ra\n", "leaf:Context middle:Cfi");
}

#[test]
fn a_deep_stack_keeps_both_ends_and_says_what_it_left_out() {
    let stack = [vec![MIDDLE; 50_000], vec![TOP]].concat();
    let rules = "STACK CFI INIT 1000 2000 .cfa: $rsp 8 + .ra: .cfa -8 + ^\n";
    let crash = crash(&Dump::new(Os::Linux, Cpu::X64, LEAF, &stack), rules);
    assert_eq!(crash.frames.len(), 2048);
    assert_eq!(crash.frames[2047].function.as_deref(), Some("top"));
    assert_eq!(crash.notes, ["Thread 77: 47954 frames after the first 2000 are left out."]);
}

#[test]
fn a_call_into_an_unloaded_library_names_it() {
    let dump = Dump {
        unloaded_at: Some(0x90_0000),
        ..Dump::new(Os::Windows, Cpu::X64, 0x90_1234, &[TOP])
    };
    check(&dump, "", "plugin.dll:Context top:Scan");
    assert_eq!(crash(&dump, "").notes, ["plugin.dll had been unloaded, but is on a stack."]);
}

#[test]
fn a_dump_needs_no_exception_and_survives_a_bad_module_record() {
    let dump = Dump::new(Os::Windows, Cpu::X86, LIB + 0x1234, &[0, TOP]);
    let dump = Dump { has_exception: false, has_bad_module: true, ..dump };
    check(&dump, "", "lib:Context top:Scan");
    assert_eq!(crash(&dump, "").reason, None);
}

#[test]
fn a_full_memory_dump_is_unwound_from_the_tables_in_it() {
    let image = image_of_till();
    let real = Bench::with(&["windows-4.2.0"]).crash(&read("crashes/windows-4.2.0-null-write.dmp"));
    let pc = APP + real.frames[0].offset.unwrap().0;
    let stack: Vec<u64> = (0..32).map(|slot| LIB + 0x1001 + slot).collect();
    let dump = Dump::new(Os::Windows, Cpu::X64, pc, &stack);
    let caller = |bench: Bench, dump: &Dump| bench.crash(&dump.bytes()).frames.swap_remove(1);

    let from_memory = caller(Bench::with(&[]), &Dump { image: Some(image), ..dump.clone() });
    assert_eq!(from_memory.trust, Some(Trust::Cfi));
    // WinDbg's listing of this crash has the caller's stack pointer 0x40 above the function's.
    assert_eq!(from_memory.offset.unwrap().0, 0x1001 + 0x38 / 8);
    assert_eq!(caller(Bench::with(&[]), &dump).trust, Some(Trust::Scan));
}
