//! Walking every thread of a process.

use std::collections::VecDeque;

use crash::{Crash, Module, ReadError};

use super::{Machine, Process, ThreadState, minidump};
use crate::cause::{Findings, Scene, Space};
use crate::hang::{self, Stop};
use crate::modules::{CodeInfo, ModuleMap};
use crate::python::{self, InterpretedFrame};
use crate::walk::{Crashed, StackFrame, Walker};

/// Of a deeper stack, these many innermost and outermost frames are kept.
const INNERMOST: usize = 2000;
const OUTERMOST: usize = 48;
/// Once a dump has given this many frames, each further thread keeps only a few.
const FRAMES_PER_DUMP: usize = 200_000;
const FEW: usize = 8;

/// A process whose stacks have been walked.
pub struct Unwound {
    /// Everything but the stacks, with notes on what the walk left out.
    pub crash: Crash,
    /// The crashing thread comes first.
    pub stacks: Vec<Stack>,
    /// Libraries that the process had unloaded, which a stack may still point into.
    pub unloaded: Vec<Module>,
    pub findings: Findings,
    /// Those of the crashing thread, innermost first.
    pub interpreted: Vec<InterpretedFrame>,
}

/// The frames of one thread, innermost first.
pub struct Stack {
    pub thread_id: u64,
    pub thread_name: Option<String>,
    pub frames: Vec<StackFrame>,
}

impl Process<'_> {
    /// Walks every stack. `modules` holds those of [`Process::crash`].
    pub fn unwind(self, modules: &ModuleMap, info: &dyn CodeInfo) -> Result<Unwound, ReadError> {
        self.unwind_and(modules, info, |_| {})
    }

    /// Also shows the crashing thread to `inspect`, unless the processor is a rare one.
    pub fn unwind_and(
        self,
        modules: &ModuleMap,
        info: &dyn CodeInfo,
        inspect: impl FnOnce(&Crashed),
    ) -> Result<Unwound, ReadError> {
        let Self { mut crash, mut threads, stop, machine, unloaded, clues, .. } = self;
        let mut findings = Findings::default();
        let mut interpreted = Vec::new();
        let walked = match machine {
            Machine::Known { cpu, memory, protections } => {
                let map = &*protections;
                let walker = Walker::new(cpu, crash.os, &memory, modules, info, Box::new(map));
                hang::settle(stop, &mut crash, &mut threads, &walker);
                // Minidumps of crashes come in floods, and their other threads matter least.
                let checks_all = stop != Stop::Failure || crash.format == "core";
                let walked = walk_all(&walker, &threads, checks_all, &mut crash.notes);
                if let Some(registers) = threads.first().and_then(|thread| thread.registers) {
                    let space = &Space { cpu, memory: &memory, modules, info };
                    let scene = Scene { space, registers, frames: &walked[0], clues: &clues, map };
                    let others = threads[1..].iter().filter_map(|thread| thread.registers);
                    findings = scene.examine(others, &mut crash);
                    let floats = self.floats.as_ref().filter(|it| it.thread_id == threads[0].id);
                    let (frames, context) = (&walked[0], &registers);
                    inspect(&Crashed { frames, walker: &walker, info, context, floats });
                    // A minidump lacks the heap, so the search of its stack would be in vain.
                    if crash.format == "core" {
                        interpreted =
                            python::frames(&walker, &threads[0], &walked[0], &mut crash.notes);
                    }
                }
                walked
            }
            Machine::Other(bytes) => {
                if stop == Stop::Live {
                    hang::snapshot(&mut crash, &mut threads);
                }
                minidump::walk_with_processor(bytes, &threads, modules, info)?
            }
        };
        if walked.iter().all(Vec::is_empty) {
            return Err(ReadError::damaged("dump", "it holds the registers of no thread"));
        }
        let stacks = threads.into_iter().zip(walked).map(|(thread, frames)| Stack {
            thread_id: thread.id,
            thread_name: thread.name,
            frames,
        });
        Ok(Unwound { crash, stacks: stacks.collect(), unloaded, findings, interpreted })
    }
}

fn walk_all(
    walker: &Walker,
    threads: &[ThreadState],
    checks_all: bool,
    notes: &mut Vec<String>,
) -> Vec<Vec<StackFrame>> {
    let (mut total, mut without_registers) = (0, 0);
    let mut stacks = Vec::with_capacity(threads.len());
    for thread in threads {
        let (innermost, outermost) =
            if total < FRAMES_PER_DUMP { (INNERMOST, OUTERMOST) } else { (FEW, 0) };
        let (mut stack, mut tail, mut left_out) = (Vec::with_capacity(64), VecDeque::new(), 0);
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
        walker.checks_calls.set(checks_all);
    }
    if without_registers > 0 {
        notes.push(format!("The dump lacks the registers of {without_registers} of its threads."));
    }
    if walker.gave_up() {
        notes.push("The stacks are too long to walk to their ends.".to_owned());
    }
    stacks
}
