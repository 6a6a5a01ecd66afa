//! The processors that the walker knows, with registers numbered as DWARF numbers them.

use symbolic::common::{Arch, CpuFamily};

use crate::bytes::word_at;

/// ARM64 needs the most: x0 to x30, sp and pc.
pub const REGISTERS: usize = 33;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cpu {
    X86,
    X86_64,
    Arm,
    Arm64,
}

impl Cpu {
    pub fn of(arch: Arch) -> Option<Self> {
        match arch.cpu_family() {
            CpuFamily::Intel32 => Some(Self::X86),
            CpuFamily::Amd64 => Some(Self::X86_64),
            CpuFamily::Arm32 => Some(Self::Arm),
            CpuFamily::Arm64 => Some(Self::Arm64),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::X86 => "x86",
            Self::X86_64 => "x86_64",
            Self::Arm => "arm",
            Self::Arm64 => "arm64",
        }
    }

    pub fn word_size(self) -> usize {
        match self {
            Self::X86 | Self::Arm => 4,
            Self::X86_64 | Self::Arm64 => 8,
        }
    }

    /// The program counter, which is also the highest register.
    pub fn pc(self) -> usize {
        match self {
            Self::X86 => 8,
            Self::X86_64 => 16,
            Self::Arm => 15,
            Self::Arm64 => 32,
        }
    }

    pub fn sp(self) -> usize {
        match self {
            Self::X86 => 4,
            Self::X86_64 => 7,
            Self::Arm => 13,
            Self::Arm64 => 31,
        }
    }

    /// The frame pointer. On ARM it is that of Thumb code and of iOS.
    pub fn fp(self) -> usize {
        match self {
            Self::X86 => 5,
            Self::X86_64 => 6,
            Self::Arm => 7,
            Self::Arm64 => 29,
        }
    }

    /// The register in which a call leaves the return address.
    pub fn link(self) -> Option<usize> {
        match self {
            Self::X86 | Self::X86_64 => None,
            Self::Arm => Some(14),
            Self::Arm64 => Some(30),
        }
    }

    /// The registers that a call preserves in any of the CPU's conventions, one bit each.
    fn preserved(self) -> u64 {
        match self {
            Self::X86 => 0b1110_1000,
            Self::X86_64 => 0b1111_0000_0111_1000,
            Self::Arm => 0xff << 4,
            Self::Arm64 => 0x7ff << 19,
        }
    }

    /// The number of a register as Breakpad names it, such as `$rbp` or `x29`.
    pub fn register(self, name: &[u8]) -> Option<usize> {
        const X86: [&[u8]; 9] =
            [b"eax", b"ecx", b"edx", b"ebx", b"esp", b"ebp", b"esi", b"edi", b"eip"];
        const X86_64: [&[u8]; 8] = [b"rax", b"rdx", b"rcx", b"rbx", b"rsi", b"rdi", b"rbp", b"rsp"];
        let name = name.strip_prefix(b"$").or(name.strip_prefix(b".")).unwrap_or(name);
        match (self, name) {
            (Self::X86, _) => X86.iter().position(|known| *known == name),
            (_, b"pc" | b"rip") => Some(self.pc()),
            (_, b"sp") => Some(self.sp()),
            (_, b"lr") => self.link(),
            (Self::Arm, b"fp") => Some(11),
            (Self::Arm64, b"fp") => Some(self.fp()),
            (_, [b'r' | b'x', digits @ ..]) if digits.first().is_some_and(u8::is_ascii_digit) => {
                str::from_utf8(digits).ok()?.parse().ok().filter(|&number| number <= self.pc())
            }
            (Self::X86_64, _) => X86_64.iter().position(|known| *known == name),
            _ => None,
        }
    }
}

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

    /// What the caller's registers are, before any rule says otherwise.
    pub fn preserved(&self, cpu: Cpu) -> Self {
        Self { known: self.known & cpu.preserved(), ..*self }
    }
}
