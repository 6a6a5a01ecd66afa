//! Runs a few x64 instructions of the simplest kinds, to learn what they leave in registers.

use std::cmp::Ordering;

use native::bytes::u32_at;
use yaxpeax_arch::LengthedInstruction;
use yaxpeax_x86::long_mode::{InstDecoder, Opcode, Operand, RegSpec};

use super::x86::wide::place;
use super::{Space, imports};

const STEPS: usize = 64;
/// Registers by the numbers that instructions give them.
const RAX: usize = 0;
const RSP: usize = 4;
const RBP: usize = 5;
const UNIX_ARGUMENTS: [usize; 4] = [7, 6, 2, 1];
const WINDOWS_ARGUMENTS: [usize; 4] = [1, 2, 8, 9];
/// No process has memory here, so it serves as the stack and as the address to return to.
const NOWHERE: u64 = 1 << 62;

struct Machine<'a> {
    space: &'a Space<'a>,
    pc: u64,
    registers: [Option<u64>; 16],
    /// The outcome of the last comparison, without sign.
    order: Option<Ordering>,
    written: Vec<(u64, Option<u64>)>,
    /// Naming an import reads all of a module's, so a run does that once at most.
    may_import: bool,
}

/// What a method without parameters returns for `object`.
pub fn result(space: &Space, function: u64, object: u64, is_windows: bool) -> Option<u64> {
    let mut machine = Machine { may_import: true, ..Machine::new(space, function) };
    machine.registers[argument_registers(is_windows)[0]] = Some(object);
    machine.push(Some(NOWHERE))?;
    machine.run_to(NOWHERE)?.registers[RAX]
}

/// The constant arguments of the call that ends at `after`, if the third is a small number. Code
/// cannot be decoded backwards, so this tries each start, the nearest first.
pub fn arguments<'a>(
    space: &'a Space<'a>,
    after: u64,
    is_windows: bool,
) -> impl Iterator<Item = [Option<u64>; 4]> {
    const BEFORE: usize = 48;
    let start = after.saturating_sub(BEFORE as u64);
    let code = space.at_least(start, BEFORE).filter(|_| start > 0).and_then(|it| it.get(..BEFORE));
    let loads_number = |code: &&[u8]| {
        let opcode = if is_windows { 0xb8 } else { 0xba };
        code.windows(5).any(|it| it[0] == opcode && u32_at(it, 1) < Some(1 << 20))
    };
    let call = code.filter(loads_number).and_then(|code| match code[BEFORE - 6..] {
        [_, 0xe8, ..] => Some(after - 5),
        [0xff, 0x15, ..] => Some(after - 6),
        _ => None,
    });
    let starts =
        call.into_iter().flat_map(move |call| (start..call).rev().map(move |at| (at, call)));
    starts.filter_map(move |(at, call)| {
        let machine = Machine::new(space, at).run_to(call)?;
        Some(argument_registers(is_windows).map(|register| machine.registers[register]))
    })
}

fn argument_registers(is_windows: bool) -> [usize; 4] {
    if is_windows { WINDOWS_ARGUMENTS } else { UNIX_ARGUMENTS }
}

impl<'a> Machine<'a> {
    fn new(space: &'a Space<'a>, pc: u64) -> Self {
        let mut registers = [None; 16];
        registers[RSP] = Some(NOWHERE);
        Self { space, pc, registers, order: None, written: Vec::new(), may_import: false }
    }

    fn run_to(mut self, end: u64) -> Option<Self> {
        for _ in 0..STEPS {
            if self.pc == end {
                return Some(self);
            }
            self.step()?;
        }
        None
    }

    /// Fails on an instruction or a branch that it cannot follow.
    fn step(&mut self) -> Option<()> {
        let instruction =
            InstDecoder::default().decode_slice(self.space.at_least(self.pc, 15)?).ok()?;
        self.pc = self.pc.checked_add(instruction.len().to_const())?;
        let operand = |at| match instruction.operand_present(at) {
            true => instruction.operand(at),
            false => Operand::Nothing,
        };
        let (to, from) = (operand(0), operand(1));
        let size = instruction.mem_size().and_then(|size| size.bytes_size()).unwrap_or(8);
        let (a, b) = (self.get(&to, size), self.get(&from, size));
        let both = a.zip(b);
        let target = if to.width().is_some() && !matches!(to, Operand::Register { .. }) {
            a.map(|distance| self.pc.wrapping_add(distance))
        } else {
            a
        };
        let order = self.order;
        let holds = |opcode| {
            order.map(match opcode {
                Opcode::JZ | Opcode::CMOVZ => Ordering::is_eq,
                Opcode::JNZ | Opcode::CMOVNZ => Ordering::is_ne,
                Opcode::JB | Opcode::CMOVB => Ordering::is_lt,
                Opcode::JNB | Opcode::CMOVNB => Ordering::is_ge,
                Opcode::JA | Opcode::CMOVA => Ordering::is_gt,
                _ => Ordering::is_le,
            })
        };
        match instruction.opcode() {
            Opcode::NOP | Opcode::ENDBR64 => {}
            Opcode::MOV | Opcode::MOVZX => self.set(&to, b, size)?,
            Opcode::LEA => self.set(&to, self.address(&from), size)?,
            Opcode::ADD => self.compute(&to, both.map(|(a, b)| a.wrapping_add(b)))?,
            Opcode::SUB => self.compute(&to, both.map(|(a, b)| a.wrapping_sub(b)))?,
            Opcode::CMP => self.order = both.map(|(a, b)| a.cmp(&b)),
            Opcode::TEST => self.order = both.map(|(a, b)| (a & b).cmp(&0)),
            Opcode::PUSH => self.push(a)?,
            Opcode::POP => self.pop().and_then(|value| self.set(&to, value, 8))?,
            Opcode::LEAVE => {
                self.registers[RSP] = self.registers[RBP];
                self.registers[RBP] = self.pop()?;
            }
            Opcode::CALL => self.pc = self.push(Some(self.pc)).and(target)?,
            Opcode::RETURN => self.pc = self.pop()??,
            Opcode::JMP => match self.imported(&to) {
                Some(text) => (self.registers[RAX], self.pc) = (Some(text), self.pop()??),
                None => self.pc = target?,
            },
            it @ (Opcode::JZ
            | Opcode::JNZ
            | Opcode::JB
            | Opcode::JNB
            | Opcode::JA
            | Opcode::JNA) => {
                self.pc = if holds(it)? { target? } else { self.pc };
            }
            it @ (Opcode::CMOVZ | Opcode::CMOVNZ | Opcode::CMOVB)
            | it @ (Opcode::CMOVNB | Opcode::CMOVA | Opcode::CMOVNA) => {
                self.set(&to, if holds(it)? { b } else { a }, size)?;
            }
            _ => return None,
        }
        Some(())
    }

    /// What libstdc++ returns, if a jump through `slot` is to one of its methods that give a text.
    fn imported(&mut self, slot: &Operand) -> Option<u64> {
        let (slot, object) = (self.address(slot)?, self.registers[UNIX_ARGUMENTS[0]]?);
        std::mem::take(&mut self.may_import).then_some(())?;
        let name = imports::find(self.space, slot, |at| at == slot)?;
        let is_string =
            name.starts_with("_ZNKSt7__cxx1112basic_string") || name.starts_with("_ZNKSs");
        match name {
            _ if is_string && (name.ends_with("5c_strEv") || name.ends_with("4dataEv")) => {
                self.load(object)
            }
            _ if name.ends_with("_error4whatEv") => self.load(object.checked_add(8)?),
            _ => None,
        }
    }

    fn register(&self, register: RegSpec) -> Option<u64> {
        if register == RegSpec::rip() {
            return Some(self.pc);
        }
        Some(low(self.registers[number(register)?]?, register.width()))
    }

    fn address(&self, operand: &Operand) -> Option<u64> {
        Some(place(operand, |register| self.register(register))?.1)
    }

    fn get(&self, operand: &Operand, size: u8) -> Option<u64> {
        match *operand {
            Operand::Register { reg } => self.register(reg),
            Operand::ImmediateI8 { imm } => Some(i64::from(imm).cast_unsigned()),
            Operand::ImmediateI32 { imm } => Some(i64::from(imm).cast_unsigned()),
            Operand::ImmediateI64 { imm } => Some(imm.cast_unsigned()),
            Operand::ImmediateU8 { imm } => Some(imm.into()),
            Operand::ImmediateU32 { imm } => Some(imm.into()),
            Operand::ImmediateU64 { imm } => Some(imm),
            _ => Some(low(self.load(self.address(operand)?)?, size)),
        }
    }

    fn set(&mut self, operand: &Operand, value: Option<u64>, size: u8) -> Option<()> {
        if let Operand::Register { reg } = *operand {
            let value = value.filter(|_| reg.width() >= 4).map(|value| low(value, reg.width()));
            self.registers[number(reg)?] = value;
        } else {
            self.written.push((self.address(operand)?, value.filter(|_| size == 8)));
        }
        Some(())
    }

    fn compute(&mut self, operand: &Operand, value: Option<u64>) -> Option<()> {
        self.order = None;
        self.set(operand, value, 0)
    }

    fn load(&self, address: u64) -> Option<u64> {
        let own = self.written.iter().rev().find(|(at, _)| *at == address);
        own.map_or_else(|| self.space.word(address), |(_, value)| *value)
    }

    fn push(&mut self, value: Option<u64>) -> Option<()> {
        let sp = self.registers[RSP]?.wrapping_sub(8);
        self.registers[RSP] = Some(sp);
        self.written.push((sp, value));
        Some(())
    }

    fn pop(&mut self) -> Option<Option<u64>> {
        let sp = self.registers[RSP]?;
        self.registers[RSP] = Some(sp.wrapping_add(8));
        Some(self.load(sp))
    }
}

/// Of a general register, unless it is the second byte of one.
fn number(register: RegSpec) -> Option<usize> {
    let is_general =
        matches!(register.width(), 4 | 8) || register.width() == 1 && register.num() < 4;
    Some(register.num().into()).filter(|number| is_general && *number < 16)
}

fn low(value: u64, bytes: u8) -> u64 {
    if bytes < 8 { value & ((1 << (8 * bytes)) - 1) } else { value }
}
