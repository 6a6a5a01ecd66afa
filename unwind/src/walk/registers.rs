//! The values of a frame's registers.

use native::bytes::word_at;
use native::{Cpu, REGISTERS};

/// The registers of one frame. Below the top of the stack, most are unknown.
#[derive(Clone, Copy)]
pub struct Registers {
    values: [u64; REGISTERS],
    known: u64,
}

impl Registers {
    pub const UNKNOWN: Self = Self { values: [0; REGISTERS], known: 0 };

    /// Reads words that lie one after another; `layout` gives the register that each holds.
    pub fn read(cpu: Cpu, bytes: &[u8], layout: &[u8]) -> Option<Self> {
        let mut registers = Self::UNKNOWN;
        for (at, &register) in layout.iter().enumerate() {
            let value = word_at(bytes, at * cpu.word_size(), cpu.word_size())?;
            registers.set(register.into(), Some(value));
        }
        Some(registers)
    }

    /// In a layout, a word that is not a register of ours.
    pub const SKIP: u8 = u8::MAX;

    /// The layout of ARM and ARM64, wherever they are stored.
    pub fn in_order(cpu: Cpu) -> &'static [u8] {
        const ALL: [u8; REGISTERS] = [
            0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23,
            24, 25, 26, 27, 28, 29, 30, 31, 32,
        ];
        &ALL[..=cpu.pc()]
    }

    pub fn get(&self, register: usize) -> Option<u64> {
        self.values.get(register).copied().filter(|_| self.known >> register & 1 != 0)
    }

    pub fn set(&mut self, register: usize, value: Option<u64>) {
        if let Some(slot) = self.values.get_mut(register) {
            *slot = value.unwrap_or(0);
            self.known = self.known & !(1 << register) | u64::from(value.is_some()) << register;
        }
    }

    pub fn with(mut self, register: usize, value: Option<u64>) -> Self {
        self.set(register, value);
        self
    }

    /// Forgets all but these, which have one bit each.
    pub fn only(self, kept: u64) -> Self {
        Self { known: self.known & kept, ..self }
    }

    /// What the caller's registers are, before any rule says otherwise.
    pub fn preserved(&self, cpu: Cpu) -> Self {
        Self { known: self.known & cpu.preserved(), ..*self }
    }
}
