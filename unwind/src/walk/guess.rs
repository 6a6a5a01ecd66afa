//! Finding a caller without a rule that works: leaf conventions, frame pointers and scanning.

use crash::{Os, Trust};
use native::Cpu;
use native::rules::RuleKind;

use super::Registers;
use super::run::run;
use super::walker::{State, Walker};

/// How far a return address is sought, in words.
const SCAN_WORDS: u64 = 512;
/// How many callers of a scanned frame are checked before it is believed.
const LOOKAHEAD: usize = 3;
/// How many registers a function pushes at most, one of which may be the frame pointer.
const SAVED_REGISTERS: u64 = 8;
/// Without symbols, two addresses this near each other are taken to be in one function.
const FUNCTION_SIZE: u64 = 2048;

impl Walker<'_> {
    pub(super) fn guess(&self, frame: &State, has_rule: bool) -> Option<State> {
        if !has_rule
            && frame.was_running()
            && let Some(caller) = self.caller_of_leaf(frame)
        {
            return Some(caller);
        }
        if self.is_last_record(frame) {
            return None;
        }
        let by_pointer = self.follow_frame_pointer(frame);
        let by_pointer = by_pointer.filter(|it| has_rule || !self.skips_a_frame(frame, it));
        by_pointer.and_then(|it| self.unless_stale(frame, it)).or_else(|| self.scan(frame))
    }

    /// `.ARM.exidx` describes a function only once its prologue has run. `registers` are its answer.
    pub(super) fn caller_in_prologue(&self, frame: &State, registers: &Registers) -> Option<State> {
        let pc = registers.get(self.cpu.pc()).map(|pc| pc & self.code_mask);
        let link = frame.registers.get(self.cpu.link()?)? & self.code_mask;
        let is_doubtful = self.code.function_start(frame.pc) == Some(frame.pc)
            || pc.is_none_or(|pc| !self.is_code(pc));
        (is_doubtful && pc != Some(link)).then(|| self.caller_of_leaf(frame))?
    }

    /// A function that has made no frame: a leaf, one just entered, or a call to nowhere.
    fn caller_of_leaf(&self, frame: &State) -> Option<State> {
        let (cpu, code) = (self.cpu, &self.code);
        let (pc, sp) = match cpu.link() {
            Some(link) => (frame.registers.get(link)? & self.code_mask, frame.sp),
            None => (self.word(frame.sp)?, frame.sp.checked_add(cpu.word_size() as u64)?),
        };
        if !code.may_return_to(pc) {
            return None;
        }
        let start = code.function_start(frame.pc);
        let trust = if cpu.link().is_some() {
            // After a call, the link register points back into the function itself.
            let is_own = match start {
                Some(_) => start == code.function_start(pc - 1),
                None => {
                    self.code.module(frame.pc) == self.code.module(pc)
                        && pc.abs_diff(frame.pc) < FUNCTION_SIZE
                }
            };
            let is_in_record =
                self.follow_frame_pointer(frame).is_some_and(|caller| caller.pc == pc);
            (!is_own && !is_in_record).then_some(Trust::FramePointer)?
        } else if self.is_windows_x64() && code.has_rules_around(frame.pc) {
            // The convention is that a function without an entry does not touch the stack.
            Trust::Cfi
        } else {
            // A word from another module is only a stale local if the chain stays in this one.
            let own = self.code.module(frame.pc);
            let stays = || {
                own.is_some()
                    && self
                        .follow_frame_pointer(frame)
                        .is_some_and(|caller| self.code.module(caller.pc) == own)
            };
            // A pointer to a function can follow a call too, but a call leaves the stack aligned.
            let is_pointer =
                || cpu == Cpu::X86_64 && frame.sp % 16 != 8 && code.function_start(pc) == Some(pc);
            let is_caller = || own != self.code.module(pc) && !stays() && !is_pointer();
            (start == Some(frame.pc) || is_caller()).then_some(Trust::Scan)?
        };
        let registers = frame.registers.preserved(cpu).with(cpu.pc(), Some(pc));
        self.waiting(frame, registers.with(cpu.sp(), Some(sp)), trust)
    }

    fn follow_frame_pointer(&self, frame: &State) -> Option<State> {
        // FinishedTable code on x64 Windows keeps no chain, and on ARM its form varies outside iOS.
        let is_compiled = || self.code.modules.at(frame.pc).is_some();
        if (self.is_windows_x64() && is_compiled()) || (self.cpu == Cpu::Arm && !self.is_apple()) {
            return None;
        }
        let record = frame.registers.get(self.cpu.fp()).filter(|&record| record >= frame.sp)?;
        let (fp, pc) = self.frame_record(record)?;
        let continues = fp > record && self.frame_record(fp).is_some();
        let is_generated = continues && pc >= 1 << 16 && self.word(pc).is_none();
        let is_plausible = match self.code.modules.at(pc) {
            Some(_) => self.code.may_return_to(pc) || (continues && self.is_code(pc)),
            None => self.code.is_executable(pc).unwrap_or(is_generated),
        };
        let sp = record.checked_add(2 * self.cpu.word_size() as u64).filter(|_| is_plausible)?;
        self.guessed(frame, pc, sp, Some(fp), Trust::FramePointer)
    }

    /// The caller's frame pointer and the return address.
    pub(super) fn frame_record(&self, at: u64) -> Option<(u64, u64)> {
        let size = self.cpu.word_size() as u64;
        // Swift marks the frame of an async function in the top bits.
        let fp = self.word(at).filter(|_| at.is_multiple_of(size))?;
        let fp = if self.is_apple() { fp & u64::MAX >> 4 } else { fp };
        Some((fp, self.word(at.checked_add(size)?)? & self.code_mask))
    }

    /// Whether a chain of frame records has reached the zeros that end it.
    pub(super) fn is_last_record(&self, frame: &State) -> bool {
        let keeps_chain = self.is_apple() || self.cpu == Cpu::Arm64 || self.cpu == Cpu::X86;
        let is_end =
            |fp| (fp == 0 && self.cpu != Cpu::X86) || self.frame_record(fp) == Some((0, 0));
        keeps_chain
            && matches!(frame.trust, Trust::FramePointer | Trust::Cfi)
            && frame.registers.get(self.cpu.fp()).is_some_and(is_end)
    }

    /// Linux's x64 libraries mostly keep no frame pointer, and leave that of the program in place.
    /// Following it would then skip the very function that called the library.
    fn skips_a_frame(&self, frame: &State, caller: &State) -> bool {
        if self.cpu != Cpu::X86_64 || self.is_apple() || frame.trust == Trust::FramePointer {
            return false;
        }
        let mut between = self.slots(frame).take_while(|&(slot, _)| slot + 16 < caller.sp);
        self.code.module(frame.pc).is_some()
            && between.any(|(slot, pc)| {
                self.code.module(pc) != self.code.module(frame.pc)
                    && self.is_return_address(slot, pc)
                    && self.code.rule_at(pc - 1).is_some()
            })
    }

    fn scan(&self, frame: &State) -> Option<State> {
        let mut found = self.slots(frame).filter(|&(slot, pc)| self.is_return_address(slot, pc));
        found.find_map(|(slot, pc)| self.unless_stale(frame, self.scanned(frame, slot, pc)?))
    }

    fn scanned(&self, frame: &State, slot: u64, pc: u64) -> Option<State> {
        let size = self.cpu.word_size() as u64;
        // The caller's frame pointer is still in its register, or was pushed just below.
        let pushed = (1..=SAVED_REGISTERS).filter_map(|n| self.word(slot.checked_sub(n * size)?));
        let is_record = |&fp: &u64| {
            fp > slot && self.frame_record(fp).is_some_and(|(_, pc)| self.code.may_return_to(pc))
        };
        let fp = pushed.chain(frame.registers.get(self.cpu.fp())).filter(is_record).min();
        self.guessed(frame, pc, slot + size, fp, Trust::Scan)
    }

    /// Each address up the stack, with its word read as a code address. After a stack overflow the
    /// first few are not in the dump.
    pub(super) fn slots(&self, frame: &State) -> impl Iterator<Item = (u64, u64)> {
        let size = self.cpu.word_size() as u64;
        let start = frame.sp - frame.sp % size;
        (start..start.saturating_add(SCAN_WORDS * size).min(u64::MAX - 16))
            .step_by(size as usize)
            .map_while(|slot| self.spend_step().map(|()| (slot, self.word(slot))))
            .skip_while(|(_, word)| word.is_none())
            .map_while(|(slot, word)| Some((slot, word? & self.code_mask)))
    }

    /// A stack is full of return addresses left by earlier calls. Rules run from one of those soon
    /// lead to something that is not code.
    pub(super) fn is_return_address(&self, slot: u64, mut pc: u64) -> bool {
        // On x64 the stack is aligned at a call, unless the compiler knows the callee needs less.
        let is_misplaced = self.cpu == Cpu::X86_64 && slot % 16 != 8;
        if !self.code.may_return_to(pc) || (is_misplaced && self.code.rule_at(pc - 1).is_none()) {
            return false;
        }
        let (mut sp, first) = (slot + self.cpu.word_size() as u64, pc);
        for _ in (0..LOOKAHEAD).filter(|_| self.return_address_ends_frame()) {
            let rule = self.code.rule_at(pc - 1).filter(|rule| rule.kind == RuleKind::Call);
            let known = Registers::UNKNOWN.with(self.cpu.sp(), Some(sp));
            let caller = rule.map(|rule| run(rule, self.cpu, self.memory, &known, 0));
            let Some(next) = caller.and_then(|c| c.get(self.cpu.pc()).zip(c.get(self.cpu.sp())))
            else {
                break;
            };
            (pc, sp) = (next.0 & self.code_mask, next.1);
            if !self.code.may_return_to(pc) {
                return self.is_foreign_caller(pc, sp)
                    || (!is_misplaced && self.reports_overrun(first, slot + 8));
            }
        }
        true
    }

    /// Whether a caller that follows no known call is generated code or a signal's trampoline.
    pub(super) fn is_foreign_caller(&self, pc: u64, sp: u64) -> bool {
        (self.code.modules.at(pc).is_none() && self.is_code(pc))
            || super::signal::interrupted(self.cpu, self.memory, sp).is_some()
    }

    fn guessed(
        &self,
        callee: &State,
        pc: u64,
        sp: u64,
        fp: Option<u64>,
        trust: Trust,
    ) -> Option<State> {
        let cpu = self.cpu;
        let registers = Registers::UNKNOWN.with(cpu.pc(), Some(pc)).with(cpu.sp(), Some(sp));
        let caller = self.waiting(callee, registers.with(cpu.fp(), fp), trust)?;
        Some(State { sp_is_exact: self.return_address_ends_frame(), ..caller })
    }

    fn return_address_ends_frame(&self) -> bool {
        self.cpu != Cpu::Arm64 || self.is_apple()
    }

    fn is_apple(&self) -> bool {
        matches!(self.os, Some(Os::Macos | Os::Ios))
    }

    fn is_windows_x64(&self) -> bool {
        self.os == Some(Os::Windows) && self.cpu == Cpu::X86_64
    }
}
