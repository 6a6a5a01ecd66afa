//! What x64 code shows of registers that no unwind rule recovers.

use yaxpeax_arch::LengthedInstruction;
use yaxpeax_x86::long_mode::{InstDecoder, Instruction, Opcode, Operand, RegSpec};

use super::Registers;
use super::targets::distance;
use super::walker::Walker;

/// DWARF's number for each register, by the number that instructions give it.
const DWARF: [u16; 16] = [0, 2, 1, 3, 7, 6, 4, 5, 8, 9, 10, 11, 12, 13, 14, 15];
/// These sets have a bit for each of DWARF's numbers.
const ARGUMENTS: u16 = 0b0000_0011_0011_0110;
const PRESERVED: u16 = 0b1111_0000_0100_1000;
const RBX: u16 = 1 << 3;
/// A function, and the pieces that the compiler has moved out of it.
const MAX_PARTS: usize = 4;
/// How many bytes before a jump through a register that register is taken to be loaded.
const LOAD_DISTANCE: usize = 64;

/// A preserved register that holds an argument for as long as its function uses it.
#[derive(Clone, Copy)]
pub struct Kept {
    /// By DWARF's numbers.
    pub register: u16,
    pub argument: u16,
    pub bytes: u8,
}

impl Walker<'_> {
    /// The registers that the function at `entry` sets once, to an argument. None unless all of its
    /// code can be read.
    pub(super) fn kept_arguments(&self, entry: u64) -> Option<Vec<Kept>> {
        let (mut kept, copied_by) = self.opening_copies(entry);
        let function = |address| self.code.function_start(address);
        let (mut once, mut twice, mut follows_push) = (0, 0, false);
        let (mut parts, mut next) = (vec![entry], 0);
        while let Some(&start) = parts.get(next).filter(|_| !kept.is_empty()) {
            let mut is_whole = false;
            for (address, end, instruction) in self.instructions(start) {
                let opcode = instruction.opcode();
                // Any other `pop` gives the caller its value back.
                if opcode != Opcode::POP || follows_push {
                    let written = written_by(&instruction);
                    (once, twice) = (once | written, twice | once & written);
                }
                follows_push = opcode == Opcode::PUSH;
                let jump = distance(&instruction).filter(|_| opcode != Opcode::CALL);
                if let Some(target) = jump.map(|it| end.wrapping_add_signed(it)) {
                    let is_from_opening = (entry..target).contains(&address);
                    if (entry..copied_by).contains(&target) && !is_from_opening {
                        return None;
                    }
                    let is_tail_call = self.frame_rule(target) == self.frame_rule(entry);
                    if !is_tail_call
                        && self.stub_slot(target).is_none()
                        && !parts.contains(&function(target)?)
                    {
                        parts.push(function(target)?);
                    }
                }
                is_whole = function(end) != Some(start) || self.code.bytes(end).is_none();
                if is_whole {
                    break;
                }
            }
            next = Some(next + 1).filter(|_| is_whole && parts.len() <= MAX_PARTS)?;
        }
        kept.retain(|it| twice >> it.register & 1 == 0);
        Some(kept)
    }

    /// The copies that a function makes before its arguments can change, and where the last ends.
    fn opening_copies(&self, entry: u64) -> (Vec<Kept>, u64) {
        use Opcode::{ADD, AND, CMP, ENDBR64, LEA, MOV, MOVSXD, MOVZX, NOP, PUSH, SUB, TEST, XOR};
        // None of these changes a register that it does not name, but for the stack pointer.
        const PLAIN: [Opcode; 13] =
            [ADD, AND, CMP, ENDBR64, LEA, MOV, MOVSXD, MOVZX, NOP, PUSH, SUB, TEST, XOR];
        let (mut kept, mut intact, mut last) = (Vec::new(), ARGUMENTS, entry);
        for (_, end, instruction) in self.instructions(entry) {
            let opcode = instruction.opcode();
            if !PLAIN.contains(&opcode) && !opcode.is_jcc() {
                break;
            }
            if opcode == MOV
                && let Some((to, from)) = register(&instruction, 0).zip(register(&instruction, 1))
                && matches!(to.width(), 4 | 8)
                && PRESERVED & bit(to) != 0
                && intact & bit(from) != 0
            {
                kept.push(Kept { register: number(to), argument: number(from), bytes: to.width() });
                last = end;
            }
            intact &= !written_by(&instruction);
        }
        (kept, last)
    }

    /// Whether the call that ends at `after` itself went to `target`, and not to a function that
    /// then jumped there. `registers` are those on arrival, with the caller's stack pointer.
    pub(super) fn went_straight_to(&self, target: u64, after: u64, registers: &Registers) -> bool {
        let fits = |length: u64| {
            let code = self.code.bytes(after.checked_sub(length)?)?.get(..length as usize)?;
            let call = InstDecoder::default().decode_slice(code).ok()?;
            (call.opcode() == Opcode::CALL && call.len().to_const() == length).then_some(())?;
            let value = |it| if it == RegSpec::rip() { Some(after) } else { value(registers, it) };
            let (base, offset) = match call.operand(0) {
                Operand::Register { reg } => {
                    return Some(PRESERVED & bit(reg) != 0 && value(reg)? == target);
                }
                Operand::MemDeref { base } => (base, 0),
                Operand::Disp { base, disp } => (base, disp),
                _ => return None,
            };
            (self.word(value(base)?.wrapping_add_signed(offset.into()))? == target).then_some(())?;
            // A function that passes the call on to another object leaves the register looking right.
            let image = self.code.image(self.code.module(after - 1)?)?;
            let is_firm = base == RegSpec::rip() || PRESERVED & bit(base) != 0;
            Some(is_firm || !image.constants().any(|(_, it)| may_jump_through(it, offset)))
        };
        (2..=8).any(|length| fits(length) == Some(true))
    }
}

/// Whether any bytes of `code` read as a jump through the field at `offset` of some object.
fn may_jump_through(code: &[u8], offset: i32) -> bool {
    const LOAD: u8 = 0x8b;
    let is_field = |operand: &[u8]| displacement(operand) == Some(offset);
    memchr::memchr_iter(0xff, code).any(|at| match code.get(at + 1) {
        Some(0xe0..=0xe7) => (at.saturating_sub(LOAD_DISTANCE)..at)
            .any(|load| code[load] == LOAD && is_field(&code[load + 1..])),
        Some(mod_rm) => mod_rm >> 3 & 7 == 4 && is_field(&code[at + 1..]),
        None => false,
    })
}

/// What the encoded operand adds to its base register.
fn displacement(operand: &[u8]) -> Option<i32> {
    let (mode, base) = (operand.first()? >> 6, operand[0] & 7);
    let rest = operand.get(if base == 4 { 2 } else { 1 }..)?;
    match mode {
        0 if base != 5 => Some(0),
        1 => Some(rest.first()?.cast_signed().into()),
        2 => Some(i32::from_le_bytes(*rest.first_chunk()?)),
        _ => None,
    }
}

/// The preserved registers that an instruction may change, and the others that it names so.
fn written_by(instruction: &Instruction) -> u16 {
    let operand = |at| register(instruction, at).map_or(0, bit);
    match instruction.opcode() {
        Opcode::PUSH | Opcode::CMP | Opcode::TEST | Opcode::CALL | Opcode::JMP => 0,
        Opcode::XCHG | Opcode::XADD | Opcode::MULX => operand(0) | operand(1),
        Opcode::CPUID => RBX,
        _ => operand(0),
    }
}

/// An operand that is a general register, or part of one.
fn register(instruction: &Instruction, at: u8) -> Option<RegSpec> {
    match (at < instruction.operand_count()).then(|| instruction.operand(at))? {
        Operand::Register { reg } if is_general(reg) => Some(reg),
        _ => None,
    }
}

fn is_general(register: RegSpec) -> bool {
    let kinds = [RegSpec::rax(), RegSpec::eax(), RegSpec::ax(), RegSpec::al(), RegSpec::sil()];
    kinds.iter().any(|it| it.class() == register.class())
}

fn value(registers: &Registers, register: RegSpec) -> Option<u64> {
    registers.get(number(register).into()).filter(|_| register.class() == RegSpec::rax().class())
}

fn number(register: RegSpec) -> u16 {
    // `ah` to `bh` follow `al` to `bl`.
    let count = if register.class() == RegSpec::al().class() { 4 } else { DWARF.len() };
    DWARF[usize::from(register.num()) % count]
}

fn bit(register: RegSpec) -> u16 {
    1 << number(register)
}
