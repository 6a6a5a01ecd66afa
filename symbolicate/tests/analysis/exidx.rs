//! A 32-bit ARM build that has no unwind rules but `.ARM.exidx`, against gdb.

use crash::{Frame, SymbolStatus, Trust};
use object::{Object, ObjectSection, ObjectSymbol};
use serde::Deserialize;

use crate::builder::{APP, Cpu, Dump, LIB, Os, STACK, u32s};
use crate::damage::corruptions;
use crate::support::{Bench, lines, read};

#[derive(Deserialize)]
struct Stopped {
    registers: [u64; 4],
    frames: Vec<Frame>,
}

fn real_crash() -> (Dump, Vec<Frame>) {
    let Stopped { registers: [fp, sp, lr, pc], frames } =
        serde_json::from_slice(&read("variants/arm/crash.json")).unwrap();
    let stack = read("variants/arm/stack.zst");
    let stack = stack.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word).into());
    (Dump { fp, sp, lr, ..Dump::new(Os::Android, Cpu::Arm, pc, &Vec::from_iter(stack)) }, frames)
}

#[test]
fn a_real_stack_is_unwound_as_gdb_unwinds_it() {
    let (dump, expected) = real_crash();
    let crash = Bench::with_files(&[&read("variants/arm/till")]).crash(&dump.bytes());
    assert_eq!(lines(&crash.frames), lines(&expected));
    assert!(crash.frames[2..].iter().all(|frame| frame.trust == Some(Trust::Cfi)));
    assert_eq!(crash.modules[0].symbols, Some(SymbolStatus::Found));
}

#[test]
fn a_function_that_has_not_made_its_frame_returns_through_the_link_register() {
    let binary = read("variants/arm/till");
    let file = object::File::parse(&binary[..]).unwrap();
    let start = |name| file.symbol_by_name(name).unwrap().address() & !1;
    let pc = start("_ZN4shop4Till4scanEi");
    let lr = start("_ZN4shop14serve_customerERNS_4TillE") + 0x11;
    let dump = Dump { lr, ..Dump::new(Os::Linux, Cpu::Arm, pc, &[LIB + 0x1235; 16]) };
    let frames = Bench::with_files(&[&binary]).crash(&dump.bytes()).frames;
    assert_eq!(frames[1].offset.unwrap().0, lr - 1 - APP);
}

/// The encodings are those that `llvm-readobj --unwind` prints as the comments say.
#[test]
fn the_rarer_entries_are_read() {
    let mut binary = read("variants/arm/till");
    let file = object::File::parse(&binary[..]).unwrap();
    // This function's entry is the first in `.ARM.extab`, and has three words.
    let pc = file.symbol_by_name("_Z11with_allocav").unwrap().address() + 9;
    let entry = file.section_by_name(".ARM.extab").unwrap().file_range().unwrap().0 as usize;
    let mut stack = Vec::from_iter((0..40).map(|slot| LIB + 0x1000 + 2 * slot));
    stack[13] = STACK + 100;
    for (words, expected) in [
        // pop {r0, r1}; pop {d8, d9} as by FSTMFDX; pop {lr}
        ([0x8101_b103, 0xb984_00b0, 0], Some((7, Trust::Cfi))),
        // pop {d0} as by FSTMFDX; pop {d8}; pop {r4, lr}
        ([0x8101_b300, 0xd0a8_b0b0, 0], Some((6, Trust::Cfi))),
        // After a personality routine: vsp += 8; pop {d16, d17}; pop {r4, r5, lr}
        ([0x100, 0x0101_c801, 0xa9b0_b0b0], Some((8, Trust::Cfi))),
        // pop {r0-r3}; pop {r4-r15}, as a signal trampoline does
        ([0x8101_b10f, 0x8fff_b0b0, 0], Some((15, Trust::Context))),
        // Refuse to unwind; a spare instruction; more words than there are.
        ([0x8101_8000, 0xa8b0_b0b0, 0], None),
        ([0x8101_ffa8, 0xb0b0_b0b0, 0], None),
        ([0x81ff_a8b0, 0xb0b0_b0b0, 0], None),
    ] {
        binary[entry..][..12].copy_from_slice(&u32s(&words));
        let dump = Dump::new(Os::Linux, Cpu::Arm, pc, &stack);
        let frames = Bench::with_files(&[&binary]).crash(&dump.bytes()).frames;
        let caller = frames.get(1).filter(|caller| caller.trust != Some(Trust::Scan));
        let found = caller.map(|it| ((it.offset.unwrap().0 - 0x1000) / 2, it.trust.unwrap()));
        assert_eq!(found, expected, "{words:x?}");
    }
}

#[test]
fn no_corruption_of_the_tables_panics() {
    let dump = real_crash().0.bytes();
    let binary = read("variants/arm/till");
    let file = object::File::parse(&binary[..]).unwrap();
    let (start, size) = file.section_by_name(".ARM.exidx").unwrap().file_range().unwrap();
    let table = start as usize..(start + size) as usize;
    corruptions(&binary[table.clone()], 60, |bytes| {
        let binary = [&binary[..table.start], bytes, &binary[table.end..]].concat();
        assert!(Bench::with_files(&[&binary]).crash(&dump).frames[0].function.is_some());
    });
}
