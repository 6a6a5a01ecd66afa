//! Which critical section each thread of a Windows process is trying to enter.
//!
//! It is found without symbols: `ntdll` keeps a pointer to it in its frames. Those can also hold
//! pointers from earlier calls, so the section must itself say that somebody waits.

use native::bytes::{u32_at, word_at};
use rustc_hash::FxHashMap;

use super::{Holder, Wait, top_frames};
use crate::dump::ThreadState;
use crate::walk::{StackFrame, Walker};

/// `ntdll` needs no more than these to wait.
const MAX_FRAMES: usize = 12;
const MAX_WORDS: usize = 256;

pub fn waits(walker: &Walker, threads: &[ThreadState]) -> Vec<Option<Wait>> {
    let by_id: FxHashMap<_, _> = threads.iter().zip(0..).map(|(it, at)| (it.id, at)).collect();
    let size = walker.cpu.word_size() as u64;
    let wait = |thread: &ThreadState| {
        let (registers, slots) = (thread.registers?, frames_of_ntdll(walker, thread)?);
        let kept = (0..walker.cpu.pc()).filter(|it| walker.cpu.preserved() >> it & 1 != 0);
        let stack = slots.step_by(size as usize).take(MAX_WORDS).map(|slot| walker.word(slot));
        let values = kept.map(|register| registers.get(register)).chain(stack).flatten();
        // Windows waits on the section's count, and Wine on its semaphore.
        let starts = values.flat_map(|it| [0, size, 2 * size + 8].map(|at| it.wrapping_sub(at)));
        let mut sections = starts.filter_map(|address| {
            // A thread can enter its own section again.
            let owner = contended_owner(walker, address).filter(|owner| *owner != thread.id)?;
            let holder = Holder::Thread(*by_id.get(&owner)?);
            Some(Wait::Lock { kind: "critical section", address, holder })
        });
        sections.next()
    };
    threads.iter().map(wait).collect()
}

/// The stack from its top to the program's call, if that went straight to `ntdll`. Sleeps and
/// waits for anything but a lock go through `kernelbase`.
fn frames_of_ntdll(walker: &Walker, thread: &ThreadState) -> Option<std::ops::Range<u64>> {
    let modules = walker.code.modules;
    let is_in = |frame: &StackFrame, names: &[&str]| {
        let module = modules.at(frame.address).map(|(module, _)| &modules.list()[module].name);
        module.is_some_and(|module| names.iter().any(|name| module.eq_ignore_ascii_case(name)))
    };
    let frames = top_frames(walker, thread, MAX_FRAMES);
    let top = frames.first().filter(|top| is_in(top, &["ntdll.dll"]))?;
    let caller = frames.iter().find(|frame| !is_in(frame, &["ntdll.dll"]))?;
    // A function may save registers in the four words above its return address.
    let end = caller.sp.saturating_add(4 * walker.cpu.word_size() as u64);
    (!is_in(caller, &["kernelbase.dll", "kernel32.dll"])).then_some(top.sp..end)
}

/// The owner of the `CRITICAL_SECTION` at `address`, if there is one and it has waiters.
fn contended_owner(walker: &Walker, address: u64) -> Option<u64> {
    const MOST: i32 = 1 << 16;
    let size = walker.cpu.word_size();
    let bytes = walker.memory.from(address).filter(|_| address.is_multiple_of(size as u64))?;
    let (count, depth) = (u32_at(bytes, size)?.cast_signed(), u32_at(bytes, size + 4)?);
    let depth = Some(depth.cast_signed()).filter(|depth| (1..MOST).contains(depth))?;
    let waiters = match count {
        // Wine counts from -1 each entry and each waiter.
        0.. => count - (depth - 1),
        // Windows inverts the count, and keeps two flags below it. The lower one is clear if locked.
        _ if count & 1 == 0 => !count >> 2,
        _ => return None,
    };
    word_at(bytes, size + 8, size).filter(|_| (1..MOST).contains(&waiters))
}
