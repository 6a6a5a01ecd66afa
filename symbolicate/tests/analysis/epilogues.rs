//! Threads that were stopped in an epilogue on x64 Windows.

use crash::Trust;

use crate::builder::{APP, Cpu, Dump, LIB, Os, u32s};
use crate::support::{Bench, image_of_till};

/// Which word of the stack is taken for the return address, when the thread is at `offset`.
fn return_slot(image: &[u8], offset: u64) -> u64 {
    let stack: Vec<u64> = (0..64).map(|slot| LIB + 0x1001 + slot).collect();
    let dump = Dump::new(Os::Windows, Cpu::X64, APP + offset, &stack);
    let dump = Dump { image: Some(image.to_vec()), fp: dump.sp + 32, ..dump };
    let caller = Bench::with(&[]).crash(&dump.bytes()).frames.swap_remove(1);
    assert_eq!(caller.trust, Some(Trust::Cfi));
    caller.offset.unwrap().0 - 0x1001
}

/// A module with one function at 0x800, whose unwind codes are in force from its start.
fn image(frame_register: u8, codes: &[u8], code: &[u8]) -> Vec<u8> {
    let mut image = vec![0; 0x1000];
    let mut put = |at: usize, bytes: &[u8]| image[at..at + bytes.len()].copy_from_slice(bytes);
    put(0, b"MZ");
    put(160, &u32s(&[0x200, 12]));
    put(0x200, &u32s(&[0x800, 0x800 + code.len() as u32, 0x300]));
    put(0x300, &[1, 0, codes.len() as u8, frame_register]);
    put(0x304, &Vec::from_iter(codes.iter().flat_map(|&code| [0, code])));
    put(0x800, code);
    image
}

#[test]
fn each_instruction_of_a_compiled_epilogue_has_its_rule() {
    // llvm-objdump shows `add rsp, 40`, `pop rdi`, `pop rsi` and `ret` at the end of `Till::scan`.
    let image = image_of_till();
    let epilogue = [0x48, 0x83, 0xc4, 40, 0x5f, 0x5e, 0xc3];
    let start = memchr::memmem::find(&image, &epilogue).unwrap() as u64;
    assert_eq!([0, 4, 5, 6].map(|at| return_slot(&image, start + at)), [7, 2, 1, 0]);
}

#[test]
fn every_form_of_epilogue_is_found() {
    const ALLOCATE_40: u8 = 0x42;
    const PUSH_RBX: u8 = 0x30;
    const PUSH_RBP: u8 = 0x50;
    const PUSH_R14: u8 = 0xe0;
    const SET_FRAME: u8 = 0x03;
    // Each instruction comes with the slot of the return address before it runs.
    let check = |frame_register, codes: &[u8], instructions: &[(&[u8], u64)]| {
        let code = Vec::from_iter(instructions.iter().flat_map(|(bytes, _)| *bytes).copied());
        let (image, mut at) = (image(frame_register, codes, &code), 0x800);
        for (bytes, slot) in instructions {
            assert_eq!(return_slot(&image, at), *slot, "{bytes:x?} in {code:x?}");
            at += bytes.len() as u64;
        }
    };
    let (add, nop, ret) = (&[0x48, 0x83, 0xc4, 40][..], &[0x90][..], &[0xc3][..]);
    for exit in [ret, &[0xf3, 0xc3], &[0xe9, 0, 1, 0, 0], &[0x48, 0xff, 0x25, 0, 1, 0, 0]] {
        check(0, &[ALLOCATE_40], &[(add, 5), (exit, 0), (nop, 5), (add, 5), (exit, 0)]);
        let pushes = [ALLOCATE_40, PUSH_R14, PUSH_RBX];
        check(0, &pushes, &[(add, 7), (&[0x41, 0x5e], 2), (&[0x5b], 1), (exit, 0), (nop, 7)]);
    }
    // `mov rsp, r11`; `lea rsp, [rbp + 8]`; `pop rcx`; and a function that only pushes.
    check(0, &[ALLOCATE_40, PUSH_RBX], &[(&[0x49, 0x8b, 0xe3], 6), (&[0x5b], 1), (ret, 0)]);
    let framed = [SET_FRAME, ALLOCATE_40, PUSH_RBP];
    check(0x25, &framed, &[(&[0x48, 0x8d, 0x65, 8], 6), (&[0x5d], 1), (ret, 0)]);
    check(0, &[0x02], &[(&[0x59], 1), (ret, 0)]);
    check(0, &[PUSH_RBX], &[(&[0x5b], 1), (ret, 0)]);

    // Neither a jump within the function nor a call that looks like `pop rbx; ret` is one.
    check(0, &[ALLOCATE_40], &[(&[0xeb, 0], 5), (nop, 5)]);
    let call = [(&[0xe8][..], 6), (&[0x5b], 6), (&[0xc3], 6), (&[0, 0], 6)];
    check(0, &[ALLOCATE_40, PUSH_RBX], &call);
}
