//! Where x64 code sends its calls, read from a module's binary.

use native::bytes::u32_at;
use native::rules::{Code, Op};
use yaxpeax_arch::LengthedInstruction;
use yaxpeax_x86::long_mode::{InstDecoder, Instruction, Opcode, Operand, RegSpec};

use super::walker::Walker;

const MAX_INSTRUCTIONS: usize = 8192;
/// How many functions a call is followed through as each jumps to the next.
const MAX_JUMPS: usize = 16;
/// No C library's `__stack_chk_fail` is longer.
const REPORTER_BYTES: u64 = 128;

impl Walker<'_> {
    /// Whether the call that ends at `after` can have led to a frame at `callee`. That is denied
    /// only once every jump that its target can leave by has been followed.
    pub(super) fn may_lead_to(&self, after: u64, callee: u64) -> bool {
        self.never_reaches(after, callee).is_none()
    }

    fn never_reaches(&self, after: u64, callee: u64) -> Option<()> {
        let own = self.code.module(after.checked_sub(1)?)?;
        let target = self.target_of_call(after)?;
        let is_inside = self.code.module(callee)? == own;
        let goal = if is_inside { Some(self.code.function_start(callee)?) } else { None };
        let (mut reached, mut next) = (vec![target], 0);
        while let Some(&target) = reached.get(next).filter(|&&it| Some(it) != goal) {
            let onward = match self.stub_slot(target) {
                _ if self.code.module(target)? != own => is_inside.then(Vec::new)?,
                Some(_) if !is_inside => return None,
                Some(slot) => vec![self.word(slot)?],
                None => self.jumps_out_of(target)?,
            };
            reached
                .extend(onward.into_iter().filter(|it| !reached.contains(it)).collect::<Vec<_>>());
            next = Some(next + 1).filter(|_| reached.len() <= MAX_JUMPS)?;
        }
        // A function can also get to its cold part through a table, or by an exception.
        let name = |address| self.code.names_at(address).pop();
        let is_part = || goal.is_some_and(|goal| reached.iter().any(|&it| name(it) == name(goal)));
        (next == reached.len() && !is_part()).then_some(())
    }

    /// Where the call that ends at `after` went, unless that depends on a variable.
    pub(super) fn target_of_call(&self, after: u64) -> Option<u64> {
        match self.code.bytes(after.checked_sub(6)?)? {
            [_, 0xe8, distance @ ..] => relative(after, distance),
            // The loader sets the address of another module's function for good. Rust calls its own
            // functions through such slots too, which are then made read-only.
            [0xff, 0x15, distance @ ..] => {
                let slot = relative(after, distance)?;
                let is_fixed = |&it: &u64| {
                    self.code.module(it) != self.code.module(after - 1)
                        || self.code.is_read_only(slot)
                };
                self.word(slot).filter(is_fixed)
            }
            _ => None,
        }
    }

    /// Whether the frame at `pc` and `sp` has found its own stack overrun, and is reporting that.
    pub(super) fn reports_overrun(&self, pc: u64, sp: u64) -> bool {
        // The call usually ends its function, so a pointer to the next one looks the same. But
        // below the real thing, the reporter has made a call of its own after pushing one word.
        let is_under_way = || {
            let inner = self.word(sp.checked_sub(24)?).filter(|&it| self.code.may_return_to(it))?;
            let target = self.target_of_call(pc);
            let reporter = target.and_then(|it| self.word(self.stub_slot(it)?)).or(target);
            let is_known = |&it: &u64| self.stub_slot(it).is_none();
            let is_near = |it| inner.wrapping_sub(it) < REPORTER_BYTES;
            Some(
                self.code.module(inner) != self.code.module(pc - 1)
                    && reporter.filter(is_known).is_none_or(is_near),
            )
        };
        self.code.is_final_call(pc)
            && (self.code.function_start(pc) != Some(pc) || is_under_way() == Some(true))
            && self.code.import_called(pc) == Some("__stack_chk_fail")
    }

    /// How the rule at `address` finds the caller's stack pointer.
    pub(super) fn frame_rule(&self, address: u64) -> Option<&[Op]> {
        self.code.rule_at(address)?.ops.split(|op| op.code == Code::SetCfa).next()
    }

    /// Where the linker's stub at `address` finds the function that it jumps to.
    pub(super) fn stub_slot(&self, address: u64) -> Option<u64> {
        const MARK: &[u8] = &[0xf3, 0x0f, 0x1e, 0xfa];
        let whole = self.code.bytes(address)?;
        let code = whole.strip_prefix(MARK).unwrap_or(whole);
        let distance = code.strip_prefix(&[0xf2]).unwrap_or(code).strip_prefix(&[0xff, 0x25])?;
        relative(address.checked_add((whole.len() - distance.len() + 4) as u64)?, distance)
    }

    /// The functions that the one at `start` can jump to. Unknown if it jumps through a pointer.
    fn jumps_out_of(&self, start: u64) -> Option<Vec<u64>> {
        let function = |address| self.code.function_start(address);
        let mut targets = Vec::new();
        function(start).filter(|found| *found == start)?;
        for (address, end, instruction) in self.instructions(start) {
            let opcode = instruction.opcode();
            let target = distance(&instruction).map(|distance| end.wrapping_add_signed(distance));
            match (opcode, target) {
                _ if function(address) != Some(start) => return Some(targets),
                _ if !is_branch(opcode) => {}
                // This is how a retpoline jumps.
                (Opcode::CALL, Some(it)) if it != start && function(it) == Some(start) => break,
                (Opcode::CALL, _) => {}
                (_, Some(it)) if self.stub_slot(it).is_some() => targets.push(it),
                (_, Some(it)) => targets.extend(Some(function(it)?).filter(|it| *it != start)),
                (_, None) if self.frame_rule(address)? == self.frame_rule(start)? => break,
                // A jump with the frame still in place is that of a `switch`.
                (_, None) => {}
            }
            // Nothing need follow the last function.
            if self.code.bytes(end).is_none() {
                return Some(targets);
            }
        }
        None
    }

    /// How far above the stack pointer the frame pointer is at `pc`, if the prologue settles that.
    pub(super) fn fixed_frame_size(&self, pc: u64) -> Option<u64> {
        let start = self.code.function_start(pc.checked_sub(1)?)?;
        let (mut size, mut is_in_prologue) = (None::<u64>, true);
        for (_, end, instruction) in self.instructions(start) {
            let operand = |at| (at < instruction.operand_count()).then(|| instruction.operand(at));
            let is = |at, reg: RegSpec| operand(at) == Some(Operand::Register { reg });
            let opcode = instruction.opcode();
            size = match (opcode, size) {
                (Opcode::MOV, None) if is(0, RegSpec::rbp()) && is(1, RegSpec::rsp()) => Some(0),
                (_, None) => None,
                (Opcode::PUSH, Some(size)) if is_in_prologue => Some(size + 8),
                (Opcode::SUB | Opcode::ADD, Some(size))
                    if is_in_prologue && is(0, RegSpec::rsp()) =>
                {
                    let amount = number(operand(1)?)?;
                    Some(size.checked_add_signed(if opcode == Opcode::SUB {
                        amount
                    } else {
                        -amount
                    })?)
                }
                _ if opcode == Opcode::PUSH || is(0, RegSpec::rsp()) => return None,
                _ => size,
            };
            is_in_prologue &= size.is_none() || distance(&instruction).is_none();
            if end >= pc {
                return size;
            }
        }
        None
    }

    /// Whether the dump holds the data of the module around `address`, as a small one does not.
    pub(super) fn has_data_of(&self, address: u64) -> bool {
        let last = self.code.modules.at(address).and_then(|(module, offset)| {
            (address - u64::from(offset)).checked_add(self.code.modules.list()[module].size? - 1)
        });
        last.is_some_and(|last| self.memory.from(last).is_some())
    }

    /// Whether the function at `start` is called by name, and nothing else has its address. Then
    /// no library can have called it.
    pub(super) fn is_only_called_directly(&self, start: u64) -> Option<bool> {
        let (module, offset) = self.code.modules.at(start)?;
        let (image, base) = (self.code.image(module)?, start - u64::from(offset));
        let last = base.checked_add(self.code.modules.list()[module].size?)? - 1;
        self.memory.from(last)?;
        let linked = image.linked_at.wrapping_add(offset.into()) as u32;
        let mut is_called = false;
        for (at, bytes) in image.constants() {
            self.spend_on_code(bytes.len() / 64)?;
            for (window, end) in bytes.array_windows::<5>().zip(u64::from(at) + 5..) {
                let (to_start, value) = (i64::from(offset) - end.cast_signed(), u32_at(window, 1)?);
                let is_relative = i64::from(value.cast_signed()) == to_start;
                let is_short_jump = matches!(window[3], 0xeb | 0x70..=0x7f)
                    && i64::from(window[4].cast_signed()) == to_start;
                if is_relative && window[0] == 0xe8 {
                    is_called = true;
                } else if is_relative || is_short_jump || value == linked {
                    return Some(false);
                }
            }
        }
        for (_, data) in self.memory.starting_in(base..=last) {
            self.spend_on_code(data.len() / 64)?;
            if memchr::memmem::find(data, &start.to_le_bytes()).is_some() {
                return Some(false);
            }
        }
        Some(is_called)
    }

    /// Each with its address and its end.
    pub(super) fn instructions(
        &self,
        mut address: u64,
    ) -> impl Iterator<Item = (u64, u64, Instruction)> {
        let mut code = self.code.bytes(address).unwrap_or_default();
        let next = move || {
            self.spend_on_code(1)?;
            let instruction = InstDecoder::default().decode_slice(code).ok()?;
            let length = instruction.len().to_const();
            code = code.get(length as usize..)?;
            address = address.checked_add(length)?;
            Some((address - length, address, instruction))
        };
        std::iter::from_fn(next).take(MAX_INSTRUCTIONS)
    }
}

fn relative(end: u64, distance: &[u8]) -> Option<u64> {
    Some(end.wrapping_add_signed(u32_at(distance, 0)?.cast_signed().into()))
}

/// How far a direct jump or call goes.
pub(super) fn distance(instruction: &Instruction) -> Option<i64> {
    number(is_branch(instruction.opcode()).then(|| instruction.operand(0))?)
}

fn is_branch(opcode: Opcode) -> bool {
    matches!(opcode, Opcode::JMP | Opcode::CALL) || opcode.is_jcc()
}

fn number(operand: Operand) -> Option<i64> {
    match operand {
        Operand::ImmediateI8 { imm } => Some(imm.into()),
        Operand::ImmediateI32 { imm } => Some(imm.into()),
        Operand::ImmediateI64 { imm } => i32::try_from(imm).ok().map(Into::into),
        _ => None,
    }
}
