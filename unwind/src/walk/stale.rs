//! Tells a guessed caller from a call that returned long ago, by where the calls go.
//!
//! The frames of a finished call can lie intact in a library's unused stack space, so that rules
//! lead on from them. But where they meet the live stack, a call does not fit its callee.

use crash::{Os, Trust};
use native::Cpu;
use native::rules::{Op, RuleKind};

use super::run::run;
use super::walker::{State, Walker};
use super::{Registers, signal};

/// How many callers of a guessed frame are checked.
const MAX_CALLERS: usize = 12;

/// The return address and stack pointer of a frame and of its callers, as far as rules lead.
struct Chain {
    calls: Vec<(u64, u64)>,
    /// The last rule led to something that is no caller.
    is_broken: bool,
}

impl Chain {
    fn of(pc: u64, sp: u64) -> Self {
        Self { calls: vec![(pc, sp)], is_broken: false }
    }
}

impl Walker<'_> {
    /// `caller` if it may be live, with the frame pointer that its code implies.
    pub(super) fn unless_stale(&self, callee: &State, caller: State) -> Option<State> {
        if !self.can_check(caller.pc) {
            return Some(caller);
        }
        let fp = self.cpu.fp();
        let implied = self.implied_frame_pointer(caller.pc, caller.sp);
        let chain = match self.chain(caller.pc, caller.sp, implied) {
            // What lies above an overrun frame proves nothing.
            None if self.reports_overrun(caller.pc, caller.sp) => Chain::of(caller.pc, caller.sp),
            chain => chain?,
        };
        if self.has_returned(callee, &caller, &chain) {
            return None;
        }
        let guessed = caller.registers.get(fp);
        let fits = |&guess: &u64| {
            chain.calls.len() > 1 || self.chain(caller.pc, caller.sp, Some(guess)).is_some()
        };
        let registers = caller.registers.with(fp, implied.or(guessed.filter(fits)));
        // A library may hold anything in the frame pointer, unless a chain of them led through it.
        let is_guess = callee.trust != Trust::FramePointer
            && self
                .code
                .module(callee.pc)
                .is_some_and(|it| Some(it) != self.code.module(caller.pc));
        let trust =
            if is_guess || callee.trust == Trust::Scan { Trust::Scan } else { caller.trust };
        Some(State { registers, trust, ..caller })
    }

    fn has_returned(&self, callee: &State, caller: &State, chain: &Chain) -> bool {
        // A frame in between can have been lost, so this counts only if there is a better guess.
        (!self.calls_out(caller.pc, callee) && self.has_rival(callee, caller, &chain.calls))
            || self.ends_in_wrong_library(callee, caller, &chain.calls)
            || (!self.code.is_final_call(caller.pc) && self.hides_final_call(caller, chain))
    }

    /// Whether a call that cannot have returned lies where the chain has no place for it.
    fn hides_final_call(&self, caller: &State, chain: &Chain) -> bool {
        let end = chain.calls.last().filter(|_| !chain.is_broken).map_or(u64::MAX, |it| it.1);
        let slots = self.slots(caller).take_while(|&(slot, _)| slot < end);
        slots.filter(|&(slot, pc)| slot % 16 == 8 && self.code.may_return_to(pc)).any(
            |(slot, pc)| {
                let sp = slot + 8;
                // A copy of the address, as `backtrace` makes, leads nowhere.
                let leads_on = |rival: Chain| match chain.is_broken {
                    true => rival.calls.len() > 1 && !rival.is_broken,
                    false => rival.calls.iter().any(|it| chain.calls.contains(it)),
                };
                self.code.is_final_call(pc)
                    && !chain.calls.contains(&(pc, sp))
                    && self.chain(pc, sp, self.implied_frame_pointer(pc, sp)).is_some_and(leads_on)
            },
        )
    }

    fn can_check(&self, pc: u64) -> bool {
        let call = pc.wrapping_sub(1);
        self.checks_calls.get()
            && self.cpu == Cpu::X86_64
            && matches!(self.os, Some(Os::Linux | Os::Android))
            && self.code.rule_at(call).is_some_and(|rule| rule.kind == RuleKind::Call)
            && self.code.bytes(call).is_some()
    }

    /// Only for a function whose rule needs it.
    fn implied_frame_pointer(&self, pc: u64, sp: u64) -> Option<u64> {
        let first = *self.code.rule_at(pc - 1)?.ops.first()?;
        let is_needed = first == Op::register(self.cpu.fp());
        sp.checked_add(self.fixed_frame_size(is_needed.then_some(pc)?)?)
    }

    /// None if one of the calls cannot have led to its callee.
    fn chain(&self, pc: u64, sp: u64, fp: Option<u64>) -> Option<Chain> {
        let cpu = self.cpu;
        let mut registers = Registers::UNKNOWN.with(cpu.sp(), Some(sp)).with(cpu.fp(), fp);
        let (mut chain, mut call) = (Chain::of(pc, sp), pc - 1);
        while chain.calls.len() <= MAX_CALLERS
            && let Some(rule) = self.code.rule_at(call).filter(|it| it.kind == RuleKind::Call)
        {
            registers = run(rule, cpu, self.memory, &registers, 0);
            let Some((pc, sp)) = registers.get(cpu.pc()).zip(registers.get(cpu.sp())) else {
                break;
            };
            // A smashed stack ends like this too.
            if !self.code.may_return_to(pc) || signal::interrupted(cpu, self.memory, sp).is_some() {
                chain.is_broken = !self.is_foreign_caller(pc, sp);
                break;
            }
            if !self.may_lead_to(pc, call) {
                return None;
            }
            chain.calls.push((pc, sp));
            call = pc - 1;
        }
        Some(chain)
    }

    /// Whether the call that ends at `pc` can have left its module, if `callee` is in another.
    fn calls_out(&self, pc: u64, callee: &State) -> bool {
        self.code.module(pc) == self.code.module(callee.pc) || self.may_lead_to(pc, callee.pc)
    }

    /// Whether a library seems to have called a function that it cannot know of.
    fn ends_in_wrong_library(&self, callee: &State, caller: &State, chain: &[(u64, u64)]) -> bool {
        let Some(&[(last, _), (library, _)]) = chain.last_chunk() else { return false };
        let is_private = |start| self.is_only_called_directly(start) == Some(true);
        self.code.module(library) != self.code.module(last)
            && self.has_data_of(last)
            && self.has_rival(callee, caller, chain)
            && self.code.function_start(last - 1).is_some_and(is_private)
    }

    /// Whether a frame further up, and not among the callers of this one, fits as well.
    fn has_rival(&self, callee: &State, caller: &State, chain: &[(u64, u64)]) -> bool {
        self.slots(caller).any(|(slot, pc)| {
            let sp = slot + 8;
            self.can_check(pc)
                && !chain.contains(&(pc, sp))
                && self.is_return_address(slot, pc)
                && self.calls_out(pc, callee)
                && self.chain(pc, sp, self.implied_frame_pointer(pc, sp)).is_some_and(|it| {
                    // One that leads nowhere is no better.
                    it.calls.len() > 1
                })
        })
    }
}
