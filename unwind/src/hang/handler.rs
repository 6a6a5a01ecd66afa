//! A process that faulted and is still alive, as when its handler waits for a debugger.

use crash::Crash;
use native::Cpu;

use super::{COMPARED_FRAMES, COMPARED_THREADS, top_frames};
use crate::dump::ThreadState;
use crate::walk::Walker;

/// Puts first a thread that is handling a fault, and gives the crash that reason. Only x64 Linux
/// tells a fault from a signal that was sent, whatever the handler asked for.
pub fn find_fault(crash: &mut Crash, threads: &mut [ThreadState], walker: &Walker) -> Option<()> {
    /// The processor sets it for a fault, so that the instruction can be run again.
    const RESUME_FLAG: u64 = 1 << 16;
    let fault_at = |context: u64| {
        let field = |offset| walker.word(context.checked_add(offset)?);
        match field(176).filter(|flags| flags & RESUME_FLAG != 0).and(field(200))? {
            6 => Some("SIGILL"),
            13 | 14 => Some("SIGSEGV"),
            _ => None,
        }
    };
    let count = if walker.cpu == Cpu::X86_64 { COMPARED_THREADS } else { 0 };
    let (at, reason) = threads.iter().take(count).enumerate().find_map(|(at, thread)| {
        let frames = top_frames(walker, thread, COMPARED_FRAMES);
        Some((at, frames.iter().filter(|frame| frame.signal).find_map(|it| fault_at(it.sp))?))
    })?;
    threads[..=at].rotate_right(1);
    crash.reason = Some(reason.to_owned());
    crash.notes.push("The process was dumped alive, while it was handling the fault.".to_owned());
    Some(())
}
