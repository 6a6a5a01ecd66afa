//! The walk from a thread's registers to its outermost frame.

use std::cell::Cell;

use crash::{Os, Trust};
use native::Cpu;
use native::rules::{Rule, RuleKind};

use super::code::CodeMap;
use super::run::run;
use super::{Memory, Protections, Registers, signal};
use crate::modules::{CodeInfo, ModuleMap};

/// Frames and scanned words in one dump. A real stack overflow takes a tenth of this at most.
const MAX_STEPS: u32 = 8_000_000;
/// Decoded in one dump to check guesses. After that they go unchecked.
const MAX_INSTRUCTIONS: usize = 1_000_000;
/// Nothing is mapped below this, so a smaller return address marks the end of a stack.
const FIRST_PAGE: u64 = 4096;

/// A frame before it has a module and a name.
#[derive(Clone, Copy)]
pub struct StackFrame {
    /// Of the running instruction, or else the return address.
    pub address: u64,
    pub trust: Trust,
    /// A signal trampoline.
    pub signal: bool,
    /// The lowest address of the frame.
    pub sp: u64,
}

/// A frame with its registers.
#[derive(Clone, Copy)]
pub(super) struct State {
    pub pc: u64,
    pub sp: u64,
    pub registers: Registers,
    pub trust: Trust,
    /// On ARM64 a frame record can lie anywhere in its frame, so it gives only a lower bound.
    pub sp_is_exact: bool,
}

impl State {
    /// Whether the frame was running, as opposed to waiting for a call to return.
    pub fn was_running(&self) -> bool {
        self.trust == Trust::Context
    }

    /// An address inside the instruction that the frame is at.
    pub fn instruction(&self) -> u64 {
        if self.was_running() { self.pc } else { self.pc.wrapping_sub(1) }
    }
}

pub struct Walker<'a> {
    pub(crate) cpu: Cpu,
    pub(crate) os: Option<Os>,
    pub(crate) memory: &'a Memory<'a>,
    pub(crate) code: CodeMap<'a>,
    /// Clears what is not part of a code address: ARM64's signature, and ARM's Thumb bit.
    pub(super) code_mask: u64,
    steps_left: Cell<u32>,
    instructions_left: Cell<usize>,
    /// Whether guesses are checked against their calls, which costs as much as the walk.
    pub(crate) checks_calls: Cell<bool>,
}

impl<'a> Walker<'a> {
    pub fn new(
        cpu: Cpu,
        os: Option<Os>,
        memory: &'a Memory<'a>,
        modules: &'a ModuleMap,
        info: &'a dyn CodeInfo,
        protections: Protections<'a>,
    ) -> Self {
        let code_mask = match cpu {
            // A dump does not say how wide addresses are, but no system uses under 36 bits.
            Cpu::Arm64 => u64::MAX >> modules.highest_address().leading_zeros().min(64 - 36),
            Cpu::Arm => !1,
            Cpu::X86 | Cpu::X86_64 => u64::MAX,
        };
        let code = CodeMap::new(cpu, memory, modules, info, protections);
        Self {
            cpu,
            os,
            memory,
            code,
            code_mask,
            steps_left: MAX_STEPS.into(),
            instructions_left: MAX_INSTRUCTIONS.into(),
            checks_calls: true.into(),
        }
    }

    /// Whether some walk was stopped for taking too long.
    pub fn gave_up(&self) -> bool {
        self.steps_left.get() == 0
    }

    /// Gives each frame to `found`, from the innermost.
    pub fn walk(&self, context: &Registers, found: impl FnMut(StackFrame)) {
        self.frames(context).for_each(found);
    }

    /// From the innermost. The walk goes only as far as it is asked.
    pub fn frames(&self, context: &Registers) -> impl Iterator<Item = StackFrame> {
        let mut next = self.running(*context);
        let mut callee_parameters = 0;
        std::iter::from_fn(move || {
            let frame = next?;
            let rule = self.code.rule_at(frame.instruction());
            next = self.spend_step().and_then(|()| match rule {
                Some(rule) if rule.kind == RuleKind::Injected => self.injected_into(&frame, rule),
                Some(rule) if rule.kind == RuleKind::StackSwitch => {
                    self.back_to_goroutine(&frame, rule, context)
                }
                _ => self.caller(&frame, rule, callee_parameters),
            });
            let signal = next.as_ref().is_some_and(State::was_running)
                && rule.is_none_or(|rule| rule.kind != RuleKind::Injected);
            if self.cpu == Cpu::X86 {
                callee_parameters = match rule {
                    Some(rule) if rule.kind == RuleKind::Windows32 => rule.parameter_size.into(),
                    _ => self.code.parameter_size(frame.instruction()).unwrap_or(0),
                };
            }
            Some(StackFrame { address: frame.pc, trust: frame.trust, signal, sp: frame.sp })
        })
    }

    pub(super) fn caller(
        &self,
        frame: &State,
        rule: Option<Rule>,
        callee_parameters: u32,
    ) -> Option<State> {
        let may_be_trampoline = rule.is_none_or(|rule| rule.kind == RuleKind::Signal);
        if may_be_trampoline && let Some(interrupted) = self.interrupted_by_signal(frame) {
            return Some(interrupted);
        }
        let Some(rule) = rule else { return self.guess(frame, false) };
        match rule.kind {
            RuleKind::Outermost => return None,
            RuleKind::Signal => {
                let registers = run(rule, self.cpu, self.memory, &frame.registers, 0);
                return self.running(registers).or_else(|| self.guess(frame, true));
            }
            RuleKind::Call | RuleKind::Windows32 | RuleKind::Injected | RuleKind::StackSwitch => {}
        }
        if !frame.sp_is_exact {
            return self.search_with_rule(frame, rule).or_else(|| self.guess(frame, true));
        }
        if rule.kind == RuleKind::Windows32
            && let Some(caller) = self.search_with_frame_data(frame, rule, callee_parameters)
        {
            return Some(caller);
        }
        let registers = run(rule, self.cpu, self.memory, &frame.registers, callee_parameters);
        if self.cpu == Cpu::Arm
            && frame.was_running()
            && let Some(caller) = self.caller_in_prologue(frame, &registers)
        {
            return Some(caller);
        }
        // Good registers and a good rule are believed even when they lead outside every module:
        // that is generated code, or the sign of a smashed stack.
        let is_certain = rule.kind == RuleKind::Call
            && (matches!(frame.trust, Trust::Context | Trust::Cfi)
                || self.reports_overrun(frame.pc, frame.sp));
        match self.waiting(frame, registers, Trust::Cfi) {
            Some(caller) if caller.pc == 0 && (is_certain || self.is_last_record(frame)) => None,
            Some(caller) if caller.pc < FIRST_PAGE => self.guess(frame, true),
            Some(caller) if is_certain || self.is_code(caller.pc) => Some(caller),
            _ => self.guess(frame, true),
        }
    }

    fn interrupted_by_signal(&self, frame: &State) -> Option<State> {
        if frame.was_running() || !matches!(self.os, Some(Os::Linux | Os::Android)) {
            return None;
        }
        let at = |sp| signal::interrupted(self.cpu, self.memory, sp);
        // On ARM64 the kernel puts a frame record for the interrupted code above its frame.
        let above = || frame.registers.get(self.cpu.fp())?.checked_sub(signal::ARM64_FRAME_SIZE);
        self.running(at(frame.sp).or_else(|| at(above().filter(|_| !frame.sp_is_exact)?))?)
    }

    pub(super) fn running(&self, registers: Registers) -> Option<State> {
        let (pc, sp) = (registers.get(self.cpu.pc())?, registers.get(self.cpu.sp())?);
        // A wild address is shown as it is.
        let pc = Some(pc & self.code_mask)
            .filter(|&pc| self.code.modules.at(pc).is_some())
            .unwrap_or(pc);
        Some(State { pc, sp, registers, trust: Trust::Context, sp_is_exact: true })
    }

    /// The caller that `registers` describe, unless it would not move the walk up the stack.
    pub(super) fn waiting(
        &self,
        callee: &State,
        registers: Registers,
        trust: Trust,
    ) -> Option<State> {
        let pc = registers.get(self.cpu.pc())? & self.code_mask;
        let sp = registers.get(self.cpu.sp())?;
        let is_leaf = sp == callee.sp && callee.was_running() && self.cpu.link().is_some();
        (sp > callee.sp || is_leaf).then_some(State { pc, sp, registers, trust, sp_is_exact: true })
    }

    pub(super) fn is_code(&self, address: u64) -> bool {
        self.code.is_executable(address).unwrap_or_else(|| self.code.modules.at(address).is_some())
    }

    pub(crate) fn word(&self, address: u64) -> Option<u64> {
        self.memory.word(address, self.cpu.word_size())
    }

    pub(super) fn spend_on_code(&self, instructions: usize) -> Option<()> {
        self.instructions_left.set(self.instructions_left.get().checked_sub(instructions)?);
        Some(())
    }

    pub(crate) fn spend_step(&self) -> Option<()> {
        self.steps_left.set(self.steps_left.get().checked_sub(1)?);
        Some(())
    }
}
