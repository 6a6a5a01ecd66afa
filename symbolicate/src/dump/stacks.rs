//! Walking every thread of a process, and naming its frames.

use std::collections::VecDeque;

use crash::{Address, Crash, Frame, Module, Thread, Trust};

use super::{Machine, Process, Stack, ThreadState, minidump};
use crate::resolve::{Library, Memo, Modules};
use crate::unwind::{StackFrame, Walker};
use crate::{Error, names};

/// Of a deeper stack, these many innermost and outermost frames are kept.
const INNERMOST: usize = 2000;
const OUTERMOST: usize = 48;
/// Once a dump has given this many frames, each further thread keeps only a few.
const FRAMES_PER_DUMP: usize = 200_000;
const FEW: usize = 8;
/// Inlined calls multiply the frames. Past this many in all, the rest get no names.
const NAMED_FRAMES: usize = 500_000;
/// Likewise past this many bytes of functions and files.
const NAMES_MIB: usize = 128;

/// Without a `memo`, frames get a module and an offset but no names.
pub fn unwind(
    process: Process,
    library: &Library,
    mut memo: Option<&mut Memo>,
) -> Result<Crash, Error> {
    let Process { mut crash, threads, machine, unloaded, .. } = process;
    let mut modules = Modules::take(library, &mut crash);
    let stacks = match machine {
        Machine::Known { cpu, memory, protections } => {
            let walker = Walker::new(cpu, crash.os, &memory, &modules, protections);
            walk_all(&walker, &threads, &mut crash.notes)
        }
        Machine::Other(bytes) => minidump::walk_with_processor(bytes, &threads, &modules)?,
    };
    if stacks.iter().all(Vec::is_empty) {
        return Err(Error::damaged("dump", "it holds the registers of no thread"));
    }

    let mut unloaded = Unloaded { modules: unloaded, added: Vec::new() };
    let (mut earlier_frames, mut name_bytes) = (0, 0);
    for (index, (thread, stack)) in threads.into_iter().zip(stacks).enumerate() {
        let mut frames = Vec::with_capacity(stack.len() + stack.len() / 2);
        for StackFrame { address, trust, signal } in stack {
            let frame = Frame { trust: Some(trust), signal, ..Frame::default() };
            let back = u32::from(trust != Trust::Context && !signal);
            let instruction = address.wrapping_sub(back.into());
            let place = modules.at(instruction);
            let Some((module, offset)) = place.or_else(|| unloaded.at(instruction, &mut modules))
            else {
                frames.push(Frame { address: Some(Address(address)), ..frame });
                continue;
            };
            let frame = Frame {
                module: Some(modules.list()[module].name.clone()),
                offset: Some(Address(u64::from(offset) + u64::from(back))),
                ..frame
            };
            let build = modules.need(module, index == 0);
            if earlier_frames + frames.len() > NAMED_FRAMES && memo.take().is_some() {
                crash.notes.push(format!("Frames after the first {NAMED_FRAMES} are not named."));
            }
            if name_bytes > NAMES_MIB << 20 && memo.take().is_some() {
                let note =
                    format!("Frames after the first {NAMES_MIB} MiB of names are not named.");
                crash.notes.push(note);
            }
            let before = frames.len();
            match &mut memo {
                Some(memo) => memo.expand(build, offset, frame, &mut frames),
                None => frames.push(frame),
            }
            name_bytes += names::bytes_in(&frames[before..]);
        }
        earlier_frames += frames.len();
        if index == 0 {
            (crash.thread_name, crash.frames) = (thread.name, frames);
        } else {
            crash.threads.push(Thread { id: Some(thread.id), name: thread.name, frames });
        }
    }
    let names = unloaded.added.iter().map(|&(_, index)| &modules.list()[index].name);
    crash.notes.extend(names.map(|name| format!("{name} had been unloaded, but is on a stack.")));
    modules.report(&mut crash, true);
    Ok(crash)
}

fn walk_all(walker: &Walker, threads: &[ThreadState], notes: &mut Vec<String>) -> Vec<Stack> {
    let (mut total, mut without_registers) = (0, 0);
    let mut stacks = Vec::with_capacity(threads.len());
    for thread in threads {
        let (innermost, outermost) =
            if total < FRAMES_PER_DUMP { (INNERMOST, OUTERMOST) } else { (FEW, 0) };
        let (mut stack, mut tail, mut left_out) = (Stack::with_capacity(64), VecDeque::new(), 0);
        match &thread.registers {
            None => without_registers += 1,
            Some(registers) => walker.walk(registers, |frame| {
                if stack.len() < innermost {
                    return stack.push(frame);
                }
                tail.push_back(frame);
                if tail.len() > outermost {
                    tail.pop_front();
                    left_out += 1;
                }
            }),
        }
        if left_out > 0 {
            let id = thread.id;
            notes.push(format!(
                "Thread {id}: {left_out} frames after the first {innermost} are left out."
            ));
        }
        stack.extend(tail);
        total += stack.len();
        stacks.push(stack);
    }
    if without_registers > 0 {
        notes.push(format!("The dump lacks the registers of {without_registers} of its threads."));
    }
    if walker.gave_up() {
        notes.push("The stacks are too long to walk to their ends.".to_owned());
    }
    stacks
}

/// Libraries that the process had unloaded. A call into one is a common cause of crashes.
struct Unloaded {
    modules: Vec<Module>,
    /// The place of a module in the list above, and in the crash's.
    added: Vec<(usize, usize)>,
}

impl Unloaded {
    fn at(&mut self, address: u64, modules: &mut Modules) -> Option<(usize, u32)> {
        let (found, offset) = self.modules.iter().enumerate().rev().find_map(|(at, module)| {
            let offset = address.checked_sub(module.base?.0)?;
            (offset < module.size?).then_some((at, u32::try_from(offset).ok()?))
        })?;
        let known = self.added.iter().find(|&&(at, _)| at == found).map(|&(_, index)| index);
        let index = known.unwrap_or_else(|| {
            let index = modules.add(self.modules[found].clone());
            self.added.push((found, index));
            index
        });
        Some((index, offset))
    }
}
