//! The registers in a `CONTEXT` record, whose form is not always that of the dump's processor.

use native::Cpu;
use native::bytes::{u16_at, u32_at, u64_at};

use crate::walk::{Memory, Registers};

/// The processor that a context is from. `declared` is believed unless the context says otherwise.
pub fn cpu_of(context: &[u8], declared: Option<Cpu>) -> Option<Cpu> {
    let fits = |&cpu: &Cpu| {
        let (size, flags_at, marks): (_, _, &[u32]) = match cpu {
            Cpu::X86 => (716, 0, &[0x1_0000]),
            Cpu::X86_64 => (1232, 48, &[0x10_0000]),
            Cpu::Arm => (368, 0, &[0x4000_0000, 0x20_0000]),
            Cpu::Arm64 => (796, 0, &[0x40_0000, 0x8000_0000]),
        };
        let flags = u32_at(context, flags_at).filter(|_| context.len() >= size);
        // Windows keeps the state of a thread's exception handling in the top bits.
        let is_marked = |flags: u32, mark| flags & !0xff == mark || flags & 0x07ff_ff00 == mark;
        flags.is_some_and(|flags| marks.iter().any(|&mark| is_marked(flags, mark)))
    };
    let all = [Cpu::X86_64, Cpu::X86, Cpu::Arm64, Cpu::Arm];
    declared.into_iter().chain(all).find(fits).or(declared).or(match context.len() {
        368 => Some(Cpu::Arm),
        716 => Some(Cpu::X86),
        796 | 912 => Some(Cpu::Arm64),
        1232.. => Some(Cpu::X86_64),
        _ => None,
    })
}

/// The flags that say which registers are present are not checked, as writers disagree about them.
pub fn registers(cpu: Cpu, context: &[u8]) -> Option<Registers> {
    const SKIP: u8 = Registers::SKIP;
    let (start, layout): (usize, &[u8]) = match cpu {
        Cpu::X86 => (156, &[7, 6, 3, 2, 1, 0, 5, 8, SKIP, SKIP, 4]),
        Cpu::X86_64 => (120, &[0, 2, 1, 3, 7, 6, 4, 5, 8, 9, 10, 11, 12, 13, 14, 15, 16]),
        Cpu::Arm => (4, Registers::in_order(cpu)),
        Cpu::Arm64 => (8, Registers::in_order(cpu)),
    };
    let registers = Registers::read(cpu, context.get(start..)?, layout)?;
    let is_blank = [cpu.pc(), cpu.sp()].iter().all(|&register| registers.get(register) == Some(0));
    (!is_blank).then_some(registers)
}

/// The x86 registers of a thread that a 64-bit tool, such as Task Manager, dumped as x64. `teb` is
/// the address of the thread's environment block.
pub fn wow64_registers(context: &[u8], teb: u64, memory: &Memory) -> Option<Registers> {
    const X86_CODE_SEGMENT: u16 = 0x23;
    const SECOND_TLS_SLOT: u64 = 0x1488;
    if cpu_of(context, Some(Cpu::X86)) == Some(Cpu::X86) {
        return registers(Cpu::X86, context);
    }
    if u16_at(context, 56)? == X86_CODE_SEGMENT {
        // The thread was in its own code, so its registers are the low halves of these.
        let low = |at| u32_at(context, at).map(u64::from);
        let general = (0..8).fold(Registers::UNKNOWN, |all, n| all.with(n, low(120 + 8 * n)));
        return Some(general.with(Cpu::X86.pc(), low(248)));
    }
    // It was in a system call, for which Windows saves them after a header of four bytes.
    let saved = u64_at(memory.from(teb.checked_add(SECOND_TLS_SLOT)?)?, 0)?;
    registers(Cpu::X86, memory.from(saved.checked_add(4)?)?)
}
