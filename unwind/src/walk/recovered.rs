//! The registers of a walked stack, as far as they are known and not just likely.
//!
//! A walk carries along any register that might help it. Here its steps are taken again, keeping
//! only what the system's convention preserves and the rules account for.

use crash::{Os, Trust};
use native::Cpu;
use native::rules::{Code, Op, Rule, RuleKind};

use super::run::run;
use super::{Kept, Memory, Registers, StackFrame, Walker, signal};
use crate::dump::Floats;
use crate::modules::CodeInfo;

/// The crashing thread after its walk.
pub struct Crashed<'a, 'w> {
    pub frames: &'a [StackFrame],
    pub(crate) walker: &'a Walker<'w>,
    pub(crate) info: &'a dyn CodeInfo,
    pub(crate) context: &'a Registers,
    pub(crate) floats: Option<&'a Floats>,
}

/// A frame's registers, which are right if the frame is real.
#[derive(Clone, Copy)]
pub struct Recovered {
    registers: Registers,
    /// The caller's stack pointer.
    pub cfa: Option<u64>,
    pub basis: Basis,
}

/// What a frame rests on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Basis {
    /// Registers that the system saved.
    Saved,
    /// The frame before it, and a rule.
    Callee,
    /// A return address that was found without a rule, and may be left from an earlier call.
    Guess,
    /// Likewise, and where its frame lies is known only if the next frame is its caller.
    GuessAndCaller,
}

impl Recovered {
    /// By DWARF's number.
    pub fn register(&self, number: u16) -> Option<u64> {
        self.registers.get(number.into())
    }
}

impl<'w> Crashed<'_, 'w> {
    pub fn cpu(&self) -> Cpu {
        self.walker.cpu
    }

    /// A little-endian number of up to 8 bytes.
    pub fn read(&self, address: u64, bytes: usize) -> Option<u64> {
        let mut word = [0; 8];
        word.get_mut(..bytes)?.copy_from_slice(self.memory().from(address)?.get(..bytes)?);
        Some(u64::from_le_bytes(word))
    }

    /// The low half of a vector register of the top frame, by DWARF's number.
    pub fn float(&self, number: u16) -> Option<u64> {
        self.floats?.get(self.cpu(), number)
    }

    /// The registers in which the function at `entry` keeps its arguments, on x64 Linux.
    pub fn kept_arguments(&self, entry: u64) -> Vec<Kept> {
        let is_known = self.cpu() == Cpu::X86_64 && self.walker.os != Some(Os::Windows);
        is_known.then(|| self.walker.kept_arguments(entry)).flatten().unwrap_or_default()
    }

    /// Whether a frame waits for a call that ends the process.
    pub fn is_in_final_call(&self, depth: usize) -> bool {
        self.frames.get(depth).is_some_and(|it| self.walker.code.is_final_call(it.address))
    }

    /// Whether x64 code shows that the next frame's call went straight to this frame's function.
    pub fn is_called_by_next(&self, depth: usize) -> bool {
        let Some([callee, caller, ..]) = self.frames.get(depth..) else { return false };
        let start = self.walker.code.function_start(instruction(callee));
        self.cpu() == Cpu::X86_64
            && start.is_some_and(|it| Some(it) == self.walker.target_of_call(caller.address))
    }

    /// One for each of the first `count` frames.
    pub fn recover(&self, count: usize) -> Vec<Recovered> {
        let mut all = Vec::with_capacity(count);
        let (mut registers, mut basis) = (*self.context, Basis::Saved);
        for (at, frame) in self.frames.iter().enumerate().take(count) {
            let next = self.frames.get(at + 1);
            let rule = self.walker.code.rule_at(instruction(frame));
            if basis == Basis::Guess
                && let Some(fp) = rule.zip(next).and_then(|it| self.implied_frame_pointer(it))
            {
                registers.set(self.cpu().fp(), Some(fp));
                basis = Basis::GuessAndCaller;
            }
            let caller = self.caller(frame, &registers, rule, next);
            let cfa = caller.filter(|_| !frame.signal).and_then(|it| it.get(self.cpu().sp()));
            all.push(Recovered { registers, cfa, basis });
            let Some(next) = next else { break };
            (registers, basis) = match caller.filter(|caller| self.leads_to(caller, next)) {
                Some(caller) if frame.signal => (caller, Basis::Saved),
                Some(caller) => (caller, Basis::Callee),
                None => (self.guessed(next), Basis::Guess),
            };
        }
        all
    }

    fn caller(
        &self,
        frame: &StackFrame,
        registers: &Registers,
        rule: Option<Rule>,
        next: Option<&StackFrame>,
    ) -> Option<Registers> {
        let cpu = self.cpu();
        let by_rule = |rule| run(rule, cpu, self.memory(), registers, 0);
        if frame.signal {
            let saved = signal::interrupted(cpu, self.memory(), frame.sp);
            return saved.or_else(|| rule.filter(|it| it.kind == RuleKind::Signal).map(by_rule));
        }
        let (caller, kept) = match rule {
            Some(rule) if rule.kind == RuleKind::Call => (by_rule(rule), self.accounted_for(frame)),
            Some(rule) if rule.kind == RuleKind::Windows32 => (by_rule(rule), 0),
            Some(_) => return None,
            None => {
                let caller = self.caller_of_leaf(frame, registers, next?)?;
                let is_untouched = cpu == Cpu::X86_64
                    && !self.walker.is_code(frame.address)
                    && self.walker.went_straight_to(frame.address, next?.address, &caller);
                (caller, if is_untouched { u64::MAX } else { self.preserved() })
            }
        };
        Some(caller.only(kept | 1 << cpu.pc() | 1 << cpu.sp() | 1 << cpu.fp()))
    }

    /// After a call to nowhere, and in a function that x64 Windows has no rule for, all is as it was.
    fn caller_of_leaf(
        &self,
        frame: &StackFrame,
        registers: &Registers,
        next: &StackFrame,
    ) -> Option<Registers> {
        let is_leaf = next.trust == Trust::Cfi || !self.walker.is_code(frame.address);
        let cpu = Some(self.cpu()).filter(|_| is_leaf && frame.trust == Trust::Context)?;
        let (pc, sp) = match cpu.link() {
            Some(link) => (registers.get(link), Some(frame.sp)),
            None => (self.walker.word(frame.sp), frame.sp.checked_add(cpu.word_size() as u64)),
        };
        Some(registers.with(cpu.pc(), pc).with(cpu.sp(), sp))
    }

    fn leads_to(&self, caller: &Registers, next: &StackFrame) -> bool {
        let mask = self.walker.code_mask;
        caller.get(self.cpu().pc()).is_some_and(|pc| pc & mask == next.address & mask)
            && caller.get(self.cpu().sp()) == Some(next.sp)
    }

    fn guessed(&self, frame: &StackFrame) -> Registers {
        // Only on x86 does the place of a return address tell where the caller's frame starts.
        let sp = self.cpu().link().is_none().then_some(frame.sp);
        Registers::UNKNOWN.with(self.cpu().pc(), Some(frame.address)).with(self.cpu().sp(), sp)
    }

    /// What the frame pointer must be for a rule that counts from it to lead to `next`.
    fn implied_frame_pointer(&self, (rule, next): (Rule, &StackFrame)) -> Option<u64> {
        let end = rule.ops.iter().position(|op| op.code == Code::SetCfa)?;
        let &[base, Op { code: Code::Offset, operand }] = rule.ops[..end].last_chunk()? else {
            return None;
        };
        (base == Op::register(self.cpu().fp())).then(|| next.sp.wrapping_sub(operand as u64))
    }

    fn preserved(&self) -> u64 {
        const RSI_AND_RDI: u64 = 0b11_0000;
        match (self.cpu(), self.walker.os) {
            (Cpu::X86_64, os) if os != Some(Os::Windows) => self.cpu().preserved() & !RSI_AND_RDI,
            (cpu, _) => cpu.preserved(),
        }
    }

    /// Some kinds of rules are silent about registers that their function has saved and changed.
    fn accounted_for(&self, frame: &StackFrame) -> u64 {
        let is_breakpad = || {
            let module = self.walker.code.modules.at(instruction(frame));
            module.is_none_or(|(module, _)| self.info.breakpad_text(module).is_some())
        };
        match self.walker.os {
            Some(Os::Linux | Os::Android) => self.preserved(),
            Some(Os::Windows) if self.cpu() == Cpu::X86_64 && !is_breakpad() => self.preserved(),
            _ => 0,
        }
    }

    fn memory(&self) -> &Memory<'w> {
        self.walker.memory
    }
}

/// An address inside the instruction that a frame is at.
pub fn instruction(frame: &StackFrame) -> u64 {
    frame.address.wrapping_sub((frame.trust != Trust::Context).into())
}
