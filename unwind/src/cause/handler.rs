//! The fault behind a signal handler that raised a signal of its own.

use crash::Trust;
use native::Cpu;
use native::bytes::{u32_at, u64_at};

use super::{Scene, Signal, Target, fault};
use crate::dump::signal_reason;
use crate::walk::{Registers, interrupted_at};

/// How much stack the frames of one handler may take.
const HANDLER_BYTES: u64 = 256 << 10;
const NESTED_HANDLERS: usize = 4;
/// How far below the stack pointer the kernel puts its frame, with the widest vector registers.
const FRAME_BYTES: u64 = 16 << 10;
/// How much memory is searched for a handler's own stack.
const SEARCHED_BYTES: usize = 256 << 20;
const CANDIDATES: usize = 64;

const SIGILL: u32 = 4;
const SIGABRT: u64 = 6;
const SIGBUS: u32 = 7;
const SIGFPE: u32 = 8;
const SIGSEGV: u32 = 11;
const SI_KERNEL: u32 = 0x80;

/// The registers at the first signal, and that signal if it was a fault. `last` is the dump's reason.
///
/// Stacks keep the frames of signals long past, so only those that the walk crossed count.
pub fn interrupted(scene: &Scene, last: &str) -> (Registers, Option<Signal>) {
    let space = scene.space;
    let (mut sp, mut first) = (scene.sp(), (scene.registers, None));
    let stopped = scene.frames.iter().skip(1).filter(|frame| frame.trust == Trust::Context);
    for frame in stopped.take(NESTED_HANDLERS) {
        let found = (sp & !7..sp.saturating_add(HANDLER_BYTES)).step_by(8).find_map(|at| {
            let registers = interrupted_at(space.cpu, space.memory, at)?;
            (registers.get(space.cpu.pc())? == frame.address).then_some((at, registers))
        });
        let Some((at, registers)) = found else { break };
        sp = registers.get(space.cpu.sp()).unwrap_or(0);
        let signal =
            fault_in(scene, space.memory.from(at).unwrap_or_default(), frame.address, last);
        if signal.is_some() || first.1.is_none() && is_own_abort(scene, &registers, last) {
            first = (registers, signal);
        }
    }
    if first.1.is_none()
        && let Some(signal) = returned(scene, last)
    {
        return (scene.registers, Some(signal));
    }
    first
}

/// A handler's own signal is blocked while it runs. If it raises that again, the thread dies only
/// once it is back at the fault, and so with the very registers that the abandoned frame holds.
fn returned(scene: &Scene, last: &str) -> Option<Signal> {
    let (cpu, memory) = (scene.space.cpu, scene.space.memory);
    let name =
        ["SIGSEGV", "SIGBUS", "SIGFPE", "SIGILL"].into_iter().find(|it| last.contains(it))?;
    // Both frames have the program counter right after the stack pointer.
    let sp_at = match cpu {
        _ if scene.clues.is_from_outside => return None,
        Cpu::X86_64 => 160,
        Cpu::Arm64 => 560,
        Cpu::X86 | Cpu::Arm => return None,
    };
    let pc = scene.registers.get(cpu.pc())?;
    let pair = [scene.sp(), pc].map(u64::to_le_bytes).concat();
    let below = scene.sp().saturating_sub(FRAME_BYTES);
    let near = memory.from(below).map(|it| (below, &it[..it.len().min(FRAME_BYTES as usize)]));
    let mut left = SEARCHED_BYTES;
    let anywhere = memory.starting_in(0..=u64::MAX).iter().map(|&(start, bytes)| {
        let length = bytes.len().min(left).min(SEARCHED_BYTES / 8);
        left -= length;
        (start, &bytes[..length])
    });
    let places = near.into_iter().chain(anywhere).flat_map(|(start, bytes)| {
        let found = memchr::memmem::find_iter(bytes, &pair);
        found.map(move |at| start.wrapping_add(at as u64).wrapping_sub(sp_at))
    });
    let frame = places.take(CANDIDATES).find(|at| {
        let is_same = |it: Registers| (0..=cpu.pc()).all(|n| it.get(n) == scene.registers.get(n));
        interrupted_at(cpu, memory, *at).is_some_and(is_same)
    })?;
    let signal = fault_in(scene, memory.from(frame)?, pc, last)?;
    // ARM64's frame does not tell a fault from a signal that was sent, so the instruction must.
    let is_fault = cpu == Cpu::X86_64
        || fault::examine(scene, &signal.reason, signal.address?).0.operation.is_some();
    (is_fault && signal.reason.contains(name)).then_some(signal)
}

/// A handler of `SIGABRT` interrupts the C library where it sends a signal, as it does again later.
fn is_own_abort(scene: &Scene, interrupted: &Registers, last: &str) -> bool {
    let cpu = scene.space.cpu;
    // Any other signal is raised at the same place, but with its number as `tgkill`'s third argument.
    let third = if cpu == Cpu::X86_64 { 1 } else { 2 };
    let sends_abort = |registers: &Registers| registers.get(third) == Some(SIGABRT);
    last.contains("SIGABRT")
        && scene.calls().next() == interrupted.get(cpu.pc())
        && sends_abort(interrupted) == sends_abort(&scene.registers)
}

/// The kernel fills in the `siginfo_t` only for a handler that asked, and leaves the trap's number
/// and address as the last fault set them. So each is believed only if the rest bears it out.
fn fault_in(scene: &Scene, frame: &[u8], pc: u64, last: &str) -> Option<Signal> {
    let is_x64 = scene.space.cpu == Cpu::X86_64;
    let (info, address) = if is_x64 { (304, 216) } else { (0, 304) };
    let (info, address) = (frame.get(info..)?, u64_at(frame, address)?);
    let told = (u32_at(info, 0)?, u32_at(info, 8)?, u64_at(info, 16)?);
    let is_told = u32_at(info, 4) == Some(0)
        && match told {
            (SIGSEGV | SIGBUS, 1..=15, at) => at == address,
            (SIGSEGV | SIGBUS, SI_KERNEL, at) => at == 0,
            (SIGILL | SIGFPE, 1..=15, at) => at == pc,
            _ => false,
        };
    let page_fault = || match fault::target(&(scene.map)(), address) {
        _ if last.contains("SIGBUS") => (SIGBUS, 2, address),
        None | Some(Target::Unmapped | Target::PastEnd) => (SIGSEGV, 1, address),
        _ => (SIGSEGV, 2, address),
    };
    /// The processor sets it for a fault, so that the instruction can be run again.
    const RESUME_FLAG: u64 = 1 << 16;
    let (signal, code, address) = match u64_at(frame, 200)? {
        _ if is_x64 && u64_at(frame, 176)? & RESUME_FLAG == 0 => return None,
        _ if is_told => told,
        _ if !is_x64 => (last.contains("SIGSEGV") || last.contains("SIGBUS")).then(page_fault)?,
        0 if last.contains("SIGFPE") || u32_at(info, 8)?.cast_signed() >= 0 => (SIGFPE, 1, pc),
        6 => (SIGILL, 2, pc),
        13 => (SIGSEGV, SI_KERNEL, 0),
        14 => page_fault(),
        _ => return None,
    };
    Some(Signal { reason: signal_reason(signal, code), address: Some(address) })
}
