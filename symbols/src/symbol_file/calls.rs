//! One bit for each byte of code, set where a call instruction may end.
//!
//! It tells a return address from a function pointer, or from the address of a fault. x86 code is
//! not disassembled, so some bits are set in error, but none is clear in error.

use native::Cpu;
use native::bytes::u32_at;

/// How much further into a module its code may lie than into its file.
const MAX_GAP: usize = 64 << 20;

/// `sections` are the executable ones, each with its offset in the module. Those that cannot all
/// be in a file of `file_size` bytes give no bits.
pub fn find(cpu: Cpu, sections: &[(u32, &[u8])], file_size: usize) -> Vec<u8> {
    let end = sections.iter().map(|&(offset, code)| offset as usize + code.len()).max();
    let size: usize = sections.iter().map(|(_, code)| code.len()).sum();
    let fits = |&end: &usize| size <= file_size && end <= file_size + MAX_GAP;
    let Some(end) = end.filter(|_| cpu != Cpu::Arm).filter(fits) else {
        return Vec::new();
    };
    let mut bits = vec![0; end / 8 + 1];
    for &(offset, code) in sections {
        let mut mark = |after: usize| {
            if after <= code.len() {
                let at = offset as usize + after;
                bits[at / 8] |= 1 << (at % 8);
            }
        };
        if cpu == Cpu::Arm64 {
            let calls = (0..code.len()).step_by(4);
            calls
                .filter(|&at| u32_at(code, at).is_some_and(is_arm64_call))
                .for_each(|at| mark(at + 4));
        } else {
            memchr::memchr2_iter(0xe8, 0xff, code)
                .filter_map(|at| Some(at + x86_call_length(&code[at..])?))
                .for_each(mark);
        }
    }
    bits
}

pub fn follows_call(bits: &[u8], offset: u32) -> Option<bool> {
    let byte = bits.get(offset as usize / 8).copied().unwrap_or(0);
    (!bits.is_empty()).then_some(byte & (1 << (offset % 8)) != 0)
}

/// `BL`, or `BLR` with or without pointer authentication.
fn is_arm64_call(instruction: u32) -> bool {
    instruction >> 26 == 0b10_0101 || instruction & 0xfeff_f000 == 0xd63f_0000
}

fn x86_call_length(code: &[u8]) -> Option<usize> {
    match *code {
        // No module spans a gigabyte, so the top of a real displacement is nearly all sign.
        [0xe8, _, _, _, top, ..] => (-0x40..0x40).contains(&top.cast_signed()).then_some(5),
        [0xff, mod_rm, ref rest @ ..] if mod_rm >> 3 & 7 == 2 => {
            let (mode, register) = (mod_rm >> 6, mod_rm & 7);
            let has_index = mode != 3 && register == 4;
            let base = if has_index { rest.first()? & 7 } else { register };
            let displacement = match mode {
                1 => 1,
                2 => 4,
                0 if base == 5 => 4,
                _ => 0,
            };
            Some(2 + usize::from(has_index) + displacement)
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ends(cpu: Cpu, code: &[u8]) -> Vec<u32> {
        let bits = find(cpu, &[(16, code)], 64);
        (0..64).filter(|&at| follows_call(&bits, at) == Some(true)).map(|at| at - 16).collect()
    }

    #[test]
    fn finds_every_form_of_call() {
        assert_eq!(ends(Cpu::X86_64, &[0x90, 0xe8, 1, 0, 0, 0, 0x90]), [6]);
        assert_eq!(ends(Cpu::X86_64, &[0x41, 0xff, 0xd4]), [3]);
        assert_eq!(ends(Cpu::X86_64, &[0xff, 0x15, 1, 2, 3, 4]), [6]);
        assert_eq!(ends(Cpu::X86_64, &[0xff, 0x54, 0x24, 8]), [4]);
        assert_eq!(ends(Cpu::X86, &[0xff, 0x14, 0xc5, 1, 2, 3, 4]), [7]);
        assert_eq!(ends(Cpu::X86_64, &[0xff, 0xe0]), [0; 0], "a jump");
        assert_eq!(ends(Cpu::Arm64, &[1, 0, 0, 0x94, 1, 0, 0, 0x14, 0, 1, 0x3f, 0xd6]), [4, 12]);
    }

    #[test]
    fn a_small_file_cannot_claim_much_code() {
        let code = &[0xff, 0xd0][..];
        assert!(find(Cpu::X86, &[(1 << 29, code)], 4096).is_empty());
        assert!(find(Cpu::X86, &[(16, code); 4096], 4096).is_empty());
    }
}
