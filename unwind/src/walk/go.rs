//! The places where Go's runtime does not simply call and return.

use crash::Trust;
use native::Cpu;
use native::rules::Rule;

use super::Registers;
use super::walker::{State, Walker};

/// Offsets in the runtime's record of a goroutine, which start with the bounds of its stack.
const THREAD: u64 = 48;
const SAVED_SP: u64 = 56;
const SAVED_PC: u64 = 64;
/// Which of these it is depends on the version. The other holds no address of code.
const SAVED_LINK: [u64; 2] = [88, 96];
/// The record of a thread names its current goroutine within this many words.
const THREAD_WORDS: u64 = 48;

impl Walker<'_> {
    /// The code that faulted or was preempted. Its address is not a return address.
    pub(super) fn injected_into(&self, frame: &State, rule: Rule) -> Option<State> {
        let caller = self.caller(frame, Some(Rule::call(rule.ops)), 0)?;
        if caller.trust != Trust::Cfi {
            return Some(caller);
        }
        let Some(link) = self.cpu.link() else { return self.running(caller.registers) };
        // The link register was pushed to make room for that address.
        let pushed = if self.cpu == Cpu::Arm64 { 16 } else { 4 };
        let registers = caller.registers.with(link, self.word(caller.sp));
        self.running(registers.with(self.cpu.sp(), caller.sp.checked_add(pushed)))
    }

    /// The caller of `systemstack` and its like. `context` has the thread's own registers.
    pub(super) fn back_to_goroutine(
        &self,
        frame: &State,
        rule: Rule,
        context: &Registers,
    ) -> Option<State> {
        let as_call = |frame: &State| self.caller(frame, Some(Rule::call(rule.ops)), 0);
        let found = [&frame.registers, context].into_iter().find_map(|it| self.goroutine(it));
        let Some(goroutine) = found else { return self.guess(frame, true) };
        let field = |offset| self.word(goroutine.checked_add(offset)?);
        let stack = field(0)?..field(8)?;
        if stack.contains(&frame.sp) {
            return as_call(frame);
        }
        let (pc, sp) = (field(SAVED_PC)?, field(SAVED_SP).filter(|sp| stack.contains(sp))?);
        let registers = Registers::UNKNOWN.with(self.cpu.pc(), Some(pc));
        let mut registers = registers.with(self.cpu.sp(), Some(sp));
        if let Some(link) = self.cpu.link() {
            let mut saved = SAVED_LINK.into_iter().filter_map(field);
            registers.set(link, saved.find(|&it| self.code.modules.at(it).is_some()));
        }
        let saved = State { pc, sp, registers, trust: Trust::Cfi, sp_is_exact: true };
        // Except when the stack is to grow, what was saved is a stand-in for this very frame.
        let is_stand_in = self.code.rule_at(pc).is_some_and(|it| it.kind == rule.kind);
        if is_stand_in { as_call(&saved) } else { Some(saved) }
    }

    /// The program's goroutine that a thread was running. A register has that one, or one of the
    /// two that the thread keeps for the scheduler and for signals.
    fn goroutine(&self, registers: &Registers) -> Option<u64> {
        let register = match self.cpu {
            Cpu::X86_64 => 14,
            Cpu::Arm64 => 28,
            Cpu::X86 | Cpu::Arm => return None,
        };
        let thread_of = |goroutine: u64| self.word(goroutine.checked_add(THREAD)?);
        let thread = thread_of(registers.get(register)?)?;
        let words = (0..THREAD_WORDS).filter_map(|at| self.word(thread.checked_add(8 * at)?));
        // The scheduler's comes first, then that for signals.
        let mut own: Vec<u64> = words.filter(|&it| thread_of(it) == Some(thread)).collect();
        let scheduler = self.word(thread)?;
        own.retain(|&it| it != scheduler);
        own.get(1).copied()
    }
}
