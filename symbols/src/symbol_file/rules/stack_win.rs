//! `STACK WIN` records: the frame data and FPO tables of 32-bit Windows.

use native::rules::{Code, Op, Rule, RuleKind, TableBuilder};
use native::{Cpu, REGISTERS};

use super::postfix::literal;
use crate::symbol_file::breakpad::Fields;

const CPU: Cpu = Cpu::X86;

struct Sizes {
    parameters: u32,
    saved_registers: u32,
    locals: u32,
}

/// Reads `type start size prologue epilogue parameters saved locals max_stack has_program last`.
pub fn add(table: &mut TableBuilder, mut fields: Fields) -> Option<()> {
    let mut numbers = [0; 10];
    for number in &mut numbers {
        *number = fields.hex()?;
    }
    let [_, start, size, _, _, parameters, saved_registers, locals, _, has_program] = numbers;
    let sizes = Sizes { parameters, saved_registers, locals };
    let ops =
        if has_program == 0 { fpo(&sizes, fields.0 != b"0") } else { program(&sizes, fields)? };
    let parameter_size = parameters.try_into().ok()?;
    let rule = Rule { ops: &ops, kind: RuleKind::Windows32, parameter_size };
    table.add(start..start.checked_add(size)?, rule);
    Some(())
}

/// The stack pointer, past the arguments pushed for the callee and `bytes` more.
fn above_arguments(bytes: i64) -> [Op; 4] {
    [Op::register(CPU.sp()), Code::CalleeParameters.into(), Code::Add.into(), Op::offset(bytes)]
}

fn return_address_slot(sizes: &Sizes) -> [Op; 4] {
    above_arguments(i64::from(sizes.locals) + i64::from(sizes.saved_registers))
}

fn fpo(sizes: &Sizes, saves_frame_pointer: bool) -> Vec<Op> {
    let mut ops = return_address_slot(sizes).to_vec();
    ops.extend([Op::offset(4), Code::SetCfa.into()]);
    ops.extend(Op::saved_at(-4, CPU.pc()));
    if saves_frame_pointer {
        ops.extend(above_arguments(i64::from(sizes.saved_registers) - 8));
        ops.extend([Code::Load.into(), Op::set(CPU.fp())]);
    }
    ops
}

/// Compiles assignments such as `$T0 $ebp = $eip $T0 4 + ^ =`. Each sees the ones before it.
fn program(sizes: &Sizes, mut fields: Fields) -> Option<Vec<Op>> {
    let realigns_stack = fields.0.contains(&b'@');
    let mut ops = Vec::new();
    let mut assigned = [false; REGISTERS];
    // A target of none is a variable for which there is no slot.
    let mut target: Option<Option<usize>> = None;
    while let Some(mut word) = fields.word() {
        // Some compilers leave no space after the equals sign.
        if let Some(next) = word.strip_prefix(b"=") {
            let slot = target.take()?.unwrap_or(REGISTERS - 1);
            assigned[slot] = true;
            ops.push(Op::set(slot));
            word = next;
        }
        match word {
            b"" => {}
            _ if target.is_none() => target = Some(variable(word)),
            // Once the stack is realigned, only the frame pointer tells where the frame starts.
            b".raSearch" | b".raSearchStart" if realigns_stack => {
                ops.extend([Op::register(CPU.fp()), Op::offset(4)]);
            }
            b".raSearch" | b".raSearchStart" => ops.extend(return_address_slot(sizes)),
            b".cbCalleeParams" => ops.push(Code::CalleeParameters.into()),
            b".cbParams" => ops.push(Op::constant(sizes.parameters.into())),
            b".cbSavedRegs" => ops.push(Op::constant(sizes.saved_registers.into())),
            b".cbLocals" => ops.push(Op::constant(sizes.locals.into())),
            _ => ops.push(match variable(word) {
                Some(slot) if assigned[slot] => Op::assigned(slot),
                Some(slot) => Op::register(slot),
                None => literal(word).unwrap_or(Code::Unknown.into()),
            }),
        }
    }
    Some(ops)
}

/// Temporaries live in the slots that x86 has no registers for.
fn variable(word: &[u8]) -> Option<usize> {
    match *word {
        [b'$', b'T', digit @ b'0'..=b'9'] => Some(16 + usize::from(digit - b'0')),
        [b'$', b'L'] => Some(26),
        [b'$', b'P'] => Some(27),
        _ => CPU.register(word),
    }
}
