//! The processors that the walker knows, with registers numbered as DWARF numbers them.

use symbolic_common::{Arch, CpuFamily};

/// ARM64 needs the most: x0 to x30, sp and pc.
pub const REGISTERS: usize = 33;

/// A family of processors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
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

    /// As [`crash::Crash::cpu`] spells it.
    pub fn name(self) -> &'static str {
        self.into()
    }

    #[inline]
    pub fn word_size(self) -> usize {
        match self {
            Self::X86 | Self::Arm => 4,
            Self::X86_64 | Self::Arm64 => 8,
        }
    }

    /// The program counter, which is also the highest register.
    #[inline]
    pub fn pc(self) -> usize {
        match self {
            Self::X86 => 8,
            Self::X86_64 => 16,
            Self::Arm => 15,
            Self::Arm64 => 32,
        }
    }

    /// The stack pointer.
    #[inline]
    pub fn sp(self) -> usize {
        match self {
            Self::X86 => 4,
            Self::X86_64 => 7,
            Self::Arm => 13,
            Self::Arm64 => 31,
        }
    }

    /// The frame pointer. On ARM it is that of Thumb code and of iOS.
    #[inline]
    pub fn fp(self) -> usize {
        match self {
            Self::X86 => 5,
            Self::X86_64 => 6,
            Self::Arm => 7,
            Self::Arm64 => 29,
        }
    }

    /// The register in which a call leaves the return address.
    #[inline]
    pub fn link(self) -> Option<usize> {
        match self {
            Self::X86 | Self::X86_64 => None,
            Self::Arm => Some(14),
            Self::Arm64 => Some(30),
        }
    }

    /// The registers that a call preserves in any of the CPU's conventions, one bit each.
    #[inline]
    pub fn preserved(self) -> u64 {
        match self {
            Self::X86 => 0b1110_1000,
            Self::X86_64 => 0b1111_0000_0111_1000,
            Self::Arm => 0xff << 4,
            Self::Arm64 => 0x7ff << 19,
        }
    }

    /// The number of a register as Breakpad names it, such as `$rbp` or `x29`.
    #[inline]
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
