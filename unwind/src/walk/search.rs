//! Finding a caller with a rule that does not tell exactly where its frame lies.

use crash::Trust;
use native::rules::Rule;

use super::run::run;
use super::walker::{State, Walker};

/// How many words x86 code may have pushed that its frame data does not count.
const UNCOUNTED_WORDS: u32 = 4;

impl Walker<'_> {
    /// Runs a rule from each stack pointer that the frame could have. The one that agrees with the
    /// frame record is certain.
    pub(super) fn search_with_rule(&self, frame: &State, rule: Rule) -> Option<State> {
        let fp = self.cpu.fp();
        let record = frame.registers.get(fp).and_then(|record| self.frame_record(record));
        let candidates = self.slots(frame).filter(|(sp, _)| sp.is_multiple_of(16));
        let mut first_plausible = None;
        for (sp, _) in candidates {
            let registers = frame.registers.with(self.cpu.sp(), Some(sp));
            let registers = run(rule, self.cpu, self.memory, &registers, 0);
            let Some(caller) = self.waiting(frame, registers, Trust::Cfi) else { continue };
            if record.is_some() && record == registers.get(fp).map(|fp| (fp, caller.pc)) {
                return Some(caller).filter(|caller| caller.pc != 0);
            }
            if first_plausible.is_none() && self.code.may_return_to(caller.pc) {
                first_plausible = Some(State { trust: Trust::Scan, ..caller });
            }
        }
        first_plausible
    }

    /// x86 frame data gives only the lowest place for the return address: it leaves out alignment,
    /// and arguments pushed for a call that is yet to be made or whose callee has no symbols.
    pub(super) fn search_with_frame_data(
        &self,
        frame: &State,
        rule: Rule,
        callee_parameters: u32,
    ) -> Option<State> {
        (0..=UNCOUNTED_WORDS).find_map(|words| {
            let pushed = callee_parameters.saturating_add(4 * words);
            let registers = run(rule, self.cpu, self.memory, &frame.registers, pushed);
            let trust = if words == 0 { Trust::Cfi } else { Trust::Scan };
            let caller = self.waiting(frame, registers, trust)?;
            // A thread that waits in a system call has its own address on top of its stack.
            let is_own = frame.was_running() && caller.pc == frame.pc;
            let is_generated = || {
                words == 0 && self.code.modules.at(caller.pc).is_none() && self.is_code(caller.pc)
            };
            (!is_own && (self.code.may_return_to(caller.pc) || is_generated())).then_some(caller)
        })
    }
}
