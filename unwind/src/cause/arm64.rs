//! What ARM64 instructions do.

use native::Cpu;
use yaxpeax_arch::{Decoder, U8Reader};
use yaxpeax_arm::armv8::a64::{InstDecoder, Instruction, Opcode, Operand, ShiftStyle, SizeCode};

use super::fault::{Access, Decoded};
use super::{Operation, Space};
use crate::walk::Registers;

pub fn decode(space: &Space, registers: &Registers) -> Option<Decoded> {
    let instruction = instruction_at(space, registers.get(Cpu::Arm64.pc())?)?;
    let text = instruction.to_string();
    // Atomic instructions whose names start with `ld` write too, but fault as they read.
    let writes = ["st", "cas", "swp"].iter().any(|start| text.starts_with(start));
    let operation = if writes { Operation::Write } else { Operation::Read };
    let places = instruction.operands.iter().filter_map(|operand| place(operand, registers));
    let accesses = places.map(|(base, address)| Access { operation, pointer: Some(base), address });
    let is_trap = matches!(instruction.opcode, Opcode::BRK | Opcode::UDF | Opcode::HLT);
    let operation = is_trap.then_some(Operation::Trap);
    Some(Decoded { accesses: accesses.collect(), text, operation })
}

/// What a method without parameters or branches returns for `object`.
pub fn result(space: &Space, function: u64, object: u64) -> Option<u64> {
    let mut registers = Registers::UNKNOWN.with(0, Some(object));
    for pc in (function..function.checked_add(32)?).step_by(4) {
        if instruction_at(space, pc)?.opcode == Opcode::RET {
            return registers.get(0);
        }
        step(space, pc, &mut registers)?;
    }
    None
}

/// The constant arguments of the call that ends at `after`.
pub fn arguments(space: &Space, after: u64) -> Option<[Option<u64>; 4]> {
    let mut registers = Registers::UNKNOWN;
    for pc in (after.checked_sub(56)?..after - 4).step_by(4) {
        if step(space, pc, &mut registers).is_none() {
            registers = Registers::UNKNOWN;
        }
    }
    Some([0, 1, 2, 3].map(|register| registers.get(register)))
}

/// The slot through which the stub of an imported function jumps.
pub fn slot_of_stub(space: &Space, stub: u64) -> Option<u64> {
    let mut registers = Registers::UNKNOWN;
    (stub..stub.checked_add(12)?).step_by(4).find_map(|pc| {
        let operands = instruction_at(space, pc)?.operands;
        let slot = place(&operands[1], &registers).map(|(_, address)| address);
        step(space, pc, &mut registers);
        slot
    })
}

/// Fails on an instruction that it cannot follow.
fn step(space: &Space, pc: u64, registers: &mut Registers) -> Option<()> {
    let Instruction { opcode, operands: [to, a, b, _] } = instruction_at(space, pc)?;
    let value = |operand| match operand {
        Operand::Register(_, 31) => Some(0),
        Operand::Register(_, number) | Operand::RegisterOrSP(_, number) => {
            registers.get(number.into())
        }
        Operand::Immediate(number) => Some(number.into()),
        Operand::ImmShift(number, shift) => u64::from(number).checked_shl(shift.into()),
        _ => None,
    };
    let result = match (opcode, a) {
        (Opcode::HINT | Opcode::STP | Opcode::STR | Opcode::PACIASP, _) => return Some(()),
        (Opcode::ADR, Operand::PCOffset(by)) => Some(pc.wrapping_add_signed(by)),
        (Opcode::ADRP, Operand::PCOffset(by)) => Some((pc & !0xfff).wrapping_add_signed(by)),
        (Opcode::ADD, _) => value(a).zip(value(b)).map(|(a, b)| a.wrapping_add(b)),
        (Opcode::MOVZ, _) => value(a),
        (Opcode::LDR, _) => place(&a, registers).and_then(|(_, address)| space.word(address)),
        _ => return None,
    };
    let (Operand::Register(_, number) | Operand::RegisterOrSP(_, number)) = to else { return None };
    registers.set(number.into(), result);
    Some(())
}

fn instruction_at(space: &Space, pc: u64) -> Option<Instruction> {
    InstDecoder::default().decode(&mut U8Reader::new(space.at_least(pc, 4)?)).ok()
}

/// The base pointer of a memory operand, and its address.
fn place(operand: &Operand, registers: &Registers) -> Option<(u64, u64)> {
    let (base, distance) = match *operand {
        Operand::RegPreIndex(base, distance, _) => (base, i64::from(distance).cast_unsigned()),
        Operand::RegPostIndex(base, _) | Operand::RegPostIndexReg(base, _) => (base, 0),
        Operand::RegRegOffset(base, index, size, style, shift) => {
            let index = if index == 31 { 0 } else { registers.get(index.into())? };
            let index = match (size, style) {
                (_, ShiftStyle::SXTW) => i64::from(index as i32).cast_unsigned(),
                (SizeCode::W, _) => index & 0xffff_ffff,
                _ => index,
            };
            (base, index.checked_shl(shift.into())?)
        }
        _ => return None,
    };
    let pointer = registers.get(base.into())?;
    Some((pointer, pointer.wrapping_add(distance)))
}
