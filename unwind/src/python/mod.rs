//! The Python frames of a thread in a core of CPython.
//!
//! No symbols are needed. The thread's native frames point at its state, which is known by the
//! thread's id in it, and the sizes that its objects' types state tell the version.

mod layout;
mod lines;
mod objects;

use std::iter::successors;
use std::ops::Range;

use crash::{Frame, Os};

use crate::dump::ThreadState;
use crate::walk::{StackFrame, Walker};
use objects::Objects;

const MAX_CALLS: usize = 2000;
/// How much of one native frame is searched, and of all of them.
const FRAME_BYTES: u64 = 64 << 10;
const MAX_WORDS: usize = 256 << 10;
const INTERPRETER: &str = "_PyEval_EvalFrameDefault";

/// A call inside an interpreter.
pub struct InterpretedFrame {
    /// The index of the native frame that runs it, before which it belongs.
    pub native: usize,
    pub frame: Frame,
}

/// Innermost first. `stack` is the thread's.
pub(crate) fn frames(
    walker: &Walker,
    thread: &ThreadState,
    stack: &[StackFrame],
    notes: &mut Vec<String>,
) -> Vec<InterpretedFrame> {
    // A program that has the interpreter linked in still loads extensions with this in their names.
    let has_python = walker.code.modules.list().iter().any(|it| it.name.contains("python"));
    if !has_python || walker.cpu.word_size() != 8 || walker.os != Some(Os::Linux) {
        return Vec::new();
    }
    let native = Native { walker, stack };
    let registers = (0..walker.cpu.pc()).filter_map(|register| thread.registers?.get(register));
    let mut pointers = registers.chain(native.words(0).map(|(_, word)| word));
    let Some(found) = pointers.find_map(|state| Interpreter::at(walker, thread, state)) else {
        return Vec::new();
    };
    found.frames(&native, notes)
}

/// A thread's native frames.
struct Native<'a, 'w> {
    walker: &'a Walker<'w>,
    stack: &'a [StackFrame],
}

impl Native<'_, '_> {
    /// The memory of a frame. The next one is on another stack if this is a signal handler's.
    fn extent(&self, index: usize) -> Range<u64> {
        let start = self.stack[index].sp;
        let end = self.stack.get(index + 1).map(|next| next.sp).filter(|end| *end >= start);
        start..end.unwrap_or(u64::MAX).min(start.saturating_add(FRAME_BYTES))
    }

    /// Each word of the frames from `first` on, with the index of its frame.
    fn words(&self, first: usize) -> impl Iterator<Item = (usize, u64)> {
        let slots = |index| self.extent(index).step_by(8).map(move |slot| (index, slot));
        let all = (first..self.stack.len()).flat_map(slots).take(MAX_WORDS);
        all.map_while(|it| self.walker.spend_step().map(|()| it))
            .filter_map(|(index, slot)| Some((index, self.walker.word(slot)?)))
    }

    fn holding(&self, address: u64, first: usize) -> Option<usize> {
        (first..self.stack.len()).find(|&index| self.extent(index).contains(&address))
    }

    /// 3.9 keeps no record in its native frames. The first to mention a Python frame is the one
    /// that runs it, or one of its callees, which saved a register.
    fn running(&self, frame: u64, interpreter: u64, first: usize) -> Option<usize> {
        let code = &self.walker.code;
        let module = |address| code.modules.at(address).map(|(module, _)| module);
        let (mention, _) = self.words(first).find(|(_, word)| *word == frame)?;
        let call = |index: usize| self.stack[index].address.wrapping_sub(1);
        let near = (mention..self.stack.len()).take(32);
        let mut own = near.filter(|&index| module(call(index)) == module(interpreter));
        let is_named =
            |&at: &usize| code.names_at(call(at)).last().is_some_and(|it| &**it == INTERPRETER);
        own.clone().find(is_named).or_else(|| own.next())
    }
}

struct Interpreter<'a> {
    objects: Objects<'a>,
    state: u64,
    top_frame: u64,
}

impl<'a> Interpreter<'a> {
    /// Succeeds if `state` is that of `thread`, and it runs Python code.
    fn at(walker: &Walker<'a>, thread: &ThreadState, state: u64) -> Option<Self> {
        walker.word(state).filter(|_| state.is_multiple_of(8))?;
        layout::ALL.into_iter().find_map(|layout| {
            let objects = Objects::new(walker.memory, layout);
            let is_own = match thread.thread_pointer {
                // On ARM64 the C library's record of a thread lies just below the pointer.
                Some(pointer) => pointer.wrapping_sub(objects.word(state, layout.thread)?) < 4096,
                None => layout.minor >= 11 && objects.word(state, layout.thread + 8)? == thread.id,
            };
            let holder = match layout.native_calls() {
                _ if !is_own => return None,
                Some((innermost, _)) if layout.minor >= 11 => objects.word(state, innermost)?,
                _ => state,
            };
            let found = Self { top_frame: objects.word(holder, layout.top_frame)?, objects, state };
            let is_readable = found.chain().take(3).any(|it| found.objects.call(it).is_some());
            is_readable.then_some(found)
        })
    }

    fn chain(&self) -> impl Iterator<Item = u64> {
        let caller = |frame: &u64| self.objects.word(*frame, self.objects.layout.frame.caller);
        successors(Some(self.top_frame), caller).take_while(|frame| *frame != 0)
    }

    fn frames(&self, native: &Native, notes: &mut Vec<String>) -> Vec<InterpretedFrame> {
        const ON_NATIVE_STACK: u8 = 3;
        let (objects, layout) = (&self.objects, self.objects.layout);
        let (innermost, link) = layout.native_calls().unzip();
        let first = innermost.and_then(|innermost| objects.word(self.state, innermost));
        let mut records = successors(first, |record| objects.word(*record, link?));
        let (mut placed, mut waiting) = (Vec::new(), Vec::new());
        let (mut place, mut is_damaged, mut chain) = (None::<usize>, false, self.chain());
        for frame in chain.by_ref().take(MAX_CALLS) {
            let mark = objects.bytes(frame, layout.frame.mark).map_or(0, |bytes| bytes[0]);
            // From 3.12 on each native call starts with a frame that runs nothing.
            let is_shim = layout.minor >= 12 && mark >= ON_NATIVE_STACK;
            match (!is_shim).then(|| objects.call(frame)) {
                // The interpreter's own step after a constructor.
                Some(Some(call)) if call.file.as_deref() == Some("__init__") => {}
                Some(Some(call)) => waiting.push(call),
                Some(None) => is_damaged = true,
                None => {}
            }
            let from = place.unwrap_or(0);
            let found = match layout.minor {
                9 => objects.type_of(frame).and_then(|interpreter| {
                    native.running(frame, interpreter, place.map_or(0, |at| at + 1))
                }),
                10 | 11 if layout.minor == 10 || mark != 0 => {
                    records.next().and_then(|record| native.holding(record, from))
                }
                _ if is_shim => native.holding(frame, from),
                _ => continue,
            };
            place = found.or(place);
            // Without a place of their own, they stay with the calls that they made.
            let native = place.unwrap_or(native.stack.len());
            placed.extend(waiting.drain(..).map(|frame| InterpretedFrame { native, frame }));
        }
        let native = place.unwrap_or(native.stack.len());
        placed.extend(waiting.into_iter().map(|frame| InterpretedFrame { native, frame }));
        if is_damaged {
            notes.push("Some Python frames are missing from the core, or overwritten.".to_owned());
        } else if chain.next().is_some() {
            notes.push(format!("Python frames after the first {} are left out.", placed.len()));
        }
        placed
    }
}
