//! CodeView's numbers for registers.

use native::Cpu;

/// DWARF's number for a register, and how many of its lowest bytes are meant.
pub fn named(cpu: Cpu, number: u16) -> Option<(u16, u8)> {
    /// From ax, cx, dx, bx, sp, bp, si and di, the order in which x86 has them too.
    const X64: [u16; 8] = [0, 2, 1, 3, 7, 6, 4, 5];
    let classic = |first: u16| match cpu {
        Cpu::X86_64 => X64[usize::from(number - first)],
        _ => number - first,
    };
    Some(match (cpu, number) {
        (Cpu::X86 | Cpu::X86_64, 1..=4) => (classic(1), 1),
        (Cpu::X86 | Cpu::X86_64, 9..=16) => (classic(9), 2),
        (Cpu::X86 | Cpu::X86_64, 17..=24) => (classic(17), 4),
        (Cpu::X86_64, 154..=161) => (number - 154 + 17, 8),
        (Cpu::X86_64, 252..=259) => (number - 252 + 25, 8),
        (Cpu::X86_64, 324..=327) => (number - 324 + 4, 1),
        (Cpu::X86_64, 328..=331) => ([0, 3, 2, 1][usize::from(number - 328)], 8),
        (Cpu::X86_64, 332..=343) => (number - 332 + 4, 8),
        (Cpu::X86_64, 344..=351) => (number - 344 + 8, 1),
        (Cpu::X86_64, 352..=359) => (number - 352 + 8, 2),
        (Cpu::X86_64, 360..=367) => (number - 360 + 8, 4),
        (Cpu::Arm64, 10..=40) => (number - 10, 4),
        (Cpu::Arm64, 50..=81) => (number - 50, 8),
        _ => return None,
    })
}

/// The register that a function counts its frame from, by the two bits that `S_FRAMEPROC` has for it.
pub fn frame_base(cpu: Cpu, bits: u32) -> Option<u16> {
    match (cpu, bits & 3) {
        (Cpu::X86_64 | Cpu::Arm64, 1) => Some(cpu.sp() as u16),
        (Cpu::X86 | Cpu::X86_64 | Cpu::Arm64, 2) => Some(cpu.fp() as u16),
        (Cpu::X86, 3) => Some(3),
        (Cpu::X86_64, 3) => Some(13),
        _ => None,
    }
}
