//! The frame that Linux pushes to run a signal handler.
//!
//! It is recognised by its content, so a walk gets from the handler to the fault even without the
//! unwind tables of the C library, and with Breakpad's, which leave this frame out.

use native::Cpu;
use native::bytes::{u16_at, u32_at, u64_at};

use super::{Memory, Registers};

/// The size of ARM64's frame, unless vector registers overflow it.
pub const ARM64_FRAME_SIZE: u64 = 4688;

/// The interrupted registers, if `sp` is that of a signal trampoline.
pub fn interrupted(cpu: Cpu, memory: &Memory, sp: u64) -> Option<Registers> {
    let frame = memory.from(sp)?;
    match cpu {
        Cpu::X86_64 => x86_64(frame, sp),
        Cpu::Arm64 => arm64(frame),
        Cpu::X86 | Cpu::Arm => None,
    }
}

/// The stack pointer is at a `ucontext_t`.
fn x86_64(context: &[u8], sp: u64) -> Option<Registers> {
    const LAYOUT: [u8; 17] = [8, 9, 10, 11, 12, 13, 14, 15, 5, 4, 6, 3, 1, 0, 2, 7, 16];
    const USER_CODE_SEGMENT: u16 = 0x33;
    let (flags, link) = (u64_at(context, 0)?, u64_at(context, 8)?);
    let (code_segment, float_state) = (u16_at(context, 184)?, u64_at(context, 224)?);
    let is_frame = flags < 8
        && link == 0
        && code_segment == USER_CODE_SEGMENT
        && float_state.wrapping_sub(sp) < 4096;
    Registers::read(Cpu::X86_64, context.get(40..).filter(|_| is_frame)?, &LAYOUT)
}

/// The stack pointer is at a `siginfo_t`, which a `ucontext_t` follows.
fn arm64(frame: &[u8]) -> Option<Registers> {
    const FLOAT_STATE_MAGIC: u32 = 0x4650_8001;
    let is_frame = u64_at(frame, 136)? == 0 && u32_at(frame, 592)? == FLOAT_STATE_MAGIC;
    let registers = frame.get(312..).filter(|_| is_frame)?;
    Registers::read(Cpu::Arm64, registers, Registers::in_order(Cpu::Arm64))
}
