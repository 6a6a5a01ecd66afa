//! Running an unwind rule.

use native::Cpu;
use native::rules::{Code, Op, Rule};

use super::{Memory, Registers};

const MAX_DEPTH: usize = 6;

/// The caller's registers. What depends on an unknown register or on absent memory is unknown.
pub fn run(
    rule: Rule,
    cpu: Cpu,
    memory: &Memory,
    callee: &Registers,
    parameters: u32,
) -> Registers {
    let word_mask = u64::MAX >> (64 - 8 * cpu.word_size());
    let mut caller = callee.preserved(cpu);
    let mut cfa = None;
    // The top of the stack is kept apart, as most programs need no more.
    let (mut top, mut below, mut depth) = (None::<u64>, [None; MAX_DEPTH], 0);
    for &Op { code, operand } in rule.ops {
        let (constant, register) = (i64::from(operand).cast_unsigned(), operand as usize);
        let mut push = |value| {
            below[depth % MAX_DEPTH] = top;
            depth += 1;
            value
        };
        top = match code {
            Code::Constant => push(Some(constant)),
            Code::Register => push(callee.get(register)),
            Code::Assigned => push(caller.get(register)),
            Code::Cfa => push(cfa),
            Code::CalleeParameters => push(Some(parameters.into())),
            Code::Unknown => push(None),
            Code::Offset => top.map(|value| value.wrapping_add(constant) & word_mask),
            Code::Load => top.and_then(|address| memory.word(address, cpu.word_size())),
            Code::SetCfa => {
                (cfa, depth) = (top, 0);
                caller.set(cpu.sp(), cfa);
                None
            }
            Code::Set => {
                depth = 0;
                caller.set(register, top);
                None
            }
            operator => {
                depth = depth.saturating_sub(1);
                let operands = below.get(depth).copied().flatten().zip(top);
                operands.and_then(|(a, b)| apply(operator, a, b)).map(|value| value & word_mask)
            }
        };
    }
    caller
}

fn apply(operator: Code, a: u64, b: u64) -> Option<u64> {
    match operator {
        Code::Add => Some(a.wrapping_add(b)),
        Code::Subtract => Some(a.wrapping_sub(b)),
        Code::Multiply => Some(a.wrapping_mul(b)),
        Code::Divide => a.checked_div(b),
        Code::Remainder => a.checked_rem(b),
        Code::Align => Some(a - a.checked_rem(b)?),
        Code::And => Some(a & b),
        Code::ShiftLeft => a.checked_shl(b.try_into().ok()?),
        Code::AtLeast => Some((a >= b).into()),
        _ => None,
    }
}
