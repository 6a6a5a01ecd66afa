//! The epilogues of x64 Windows, which unwind codes do not describe.
//!
//! An epilogue has a fixed form: it frees the frame, pops what the prologue pushed, and returns or
//! jumps. Code is not disassembled, so all of that must match, or part of a call could pass for it.

use memchr::{memchr2_iter, memmem};

/// `pop` for a register as Windows numbers it.
pub fn pop(register: u8) -> impl Iterator<Item = u8> {
    (register >= 8).then_some(0x41).into_iter().chain([0x58 | register & 7])
}

/// The places where a frame may just have been freed, to be checked with [`is_at`].
pub fn candidates<'a>(code: &'a [u8], pops: &'a [u8]) -> Box<dyn Iterator<Item = usize> + 'a> {
    if !pops.is_empty() {
        return Box::new(memmem::find_iter(code, pops));
    }
    // A `ret`, or the end of either form of `add rsp`.
    Box::new(memchr2_iter(0xc3, 0xc4, code).flat_map(|at| {
        if code[at] == 0xc3 { &[0][..] } else { &[2, 5] }.iter().map(move |skip| at + skip)
    }))
}

/// Whether `pops` at `at` are those of an epilogue. `frame_size` is what the prologue allocated.
pub fn is_at(code: &[u8], at: usize, pops: &[u8], frame_size: u64) -> bool {
    let Some((before, rest)) = code.split_at_checked(at) else { return false };
    (frame_size == 0 || frees_frame(before, frame_size))
        && rest.strip_prefix(pops).is_some_and(leaves)
}

/// Whether the last instruction sets `rsp`.
fn frees_frame(code: &[u8], frame_size: u64) -> bool {
    match *code {
        // `add`, or `sub` of -128.
        [.., 0x48, 0x83, 0xc4 | 0xec, _] | [.., 0x48, 0x81, 0xc4, _, _, _, _] => true,
        // `lea`, from any register and then from `r12`.
        [.., 0x48 | 0x49, 0x8d, 0x60..=0x67, _]
        | [.., 0x48 | 0x49, 0x8d, 0xa0..=0xa7, _, _, _, _]
        | [.., 0x49, 0x8d, 0x64, 0x24, _]
        | [.., 0x49, 0x8d, 0xa4, 0x24, _, _, _, _] => true,
        // `mov`, in both of its encodings.
        [.., 0x48 | 0x49, 0x8b, 0xe0..=0xe7] => true,
        [.., 0x48 | 0x4c, 0x89, mod_rm] if mod_rm & 0xc7 == 0xc4 => true,
        // Clang frees one word by popping it into a scratch register.
        [.., 0x58..=0x5a] => frame_size == 8,
        _ => false,
    }
}

/// Whether the first instruction is a return or a tail call.
fn leaves(code: &[u8]) -> bool {
    match *code {
        [0xc2 | 0xc3 | 0xe9 | 0xeb, ..] | [0xf2 | 0xf3, 0xc3, ..] => true,
        [0xff, mod_rm, ..] | [0x40..=0x4f, 0xff, mod_rm, ..] => mod_rm >> 3 & 7 == 4,
        _ => false,
    }
}
