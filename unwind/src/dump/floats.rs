//! The vector registers of the thread that crashed, in which optimized code keeps its floats.

use native::Cpu;
use native::bytes::{u32_at, u64_at};

pub struct Floats {
    pub thread_id: u64,
    /// The low half of each register.
    values: [u64; 32],
}

impl Floats {
    /// From a core's `NT_FPREGSET`.
    pub fn of_note(cpu: Cpu, thread_id: u64, note: &[u8]) -> Option<Self> {
        Self::read(cpu, thread_id, note.get(if cpu == Cpu::X86_64 { 160 } else { 0 }..)?)
    }

    /// From a minidump's `CONTEXT`, if its flags say that they were saved.
    pub fn of_context(cpu: Cpu, thread_id: u64, context: &[u8]) -> Option<Self> {
        let (flags_at, wanted, start) = match cpu {
            Cpu::X86_64 => (48, 0x10_0008, 416),
            _ => (0, 0x40_0004, 272),
        };
        let is_saved = u32_at(context, flags_at)? & wanted == wanted;
        Self::read(cpu, thread_id, context.get(start..).filter(|_| is_saved)?)
    }

    fn read(cpu: Cpu, thread_id: u64, bytes: &[u8]) -> Option<Self> {
        let mut values = [0; 32];
        for (at, value) in values.iter_mut().enumerate().take(numbers(cpu)?.len()) {
            *value = u64_at(bytes, 16 * at)?;
        }
        Some(Self { thread_id, values })
    }

    pub fn get(&self, cpu: Cpu, number: u16) -> Option<u64> {
        let numbers = numbers(cpu).filter(|numbers| numbers.contains(&number))?;
        Some(self.values[usize::from(number - numbers.start)])
    }
}

/// As DWARF numbers them.
fn numbers(cpu: Cpu) -> Option<std::ops::Range<u16>> {
    match cpu {
        Cpu::X86_64 => Some(17..33),
        Cpu::Arm64 => Some(64..96),
        Cpu::X86 | Cpu::Arm => None,
    }
}
