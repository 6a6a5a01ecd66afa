//! An unwind rule: a small stack-machine program that finds the caller's registers.

use bytemuck::{CheckedBitPattern, NoUninit};

use super::{Cpu, Memory, Registers};

/// These numbers are stored in symbol caches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, NoUninit, CheckedBitPattern)]
#[repr(u32)]
pub enum Code {
    Constant,
    /// Pushes a register of the frame that is being unwound.
    Register,
    /// Pushes what this program has assigned to a register.
    Assigned,
    /// Pushes the canonical frame address: the caller's stack pointer before the call.
    Cfa,
    /// Pushes the size of the arguments that this x86 frame passed to its callee.
    CalleeParameters,
    Unknown,
    /// Adds a constant.
    Offset,
    Load,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Align,
    And,
    ShiftLeft,
    AtLeast,
    /// Ends a statement, by popping the canonical frame address.
    SetCfa,
    /// Ends a statement, by popping a register of the caller.
    Set,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, NoUninit, CheckedBitPattern)]
#[repr(C)]
pub struct Op {
    code: Code,
    operand: i32,
}

impl From<Code> for Op {
    fn from(code: Code) -> Self {
        Self { code, operand: 0 }
    }
}

impl Op {
    /// An operand that does not fit makes the result unknown.
    fn new(code: Code, operand: impl TryInto<i32>) -> Self {
        operand.try_into().map_or(Code::Unknown.into(), |operand| Self { code, operand })
    }

    pub fn constant(value: i64) -> Self {
        Self::new(Code::Constant, value)
    }

    pub fn offset(value: i64) -> Self {
        Self::new(Code::Offset, value)
    }

    pub fn register(register: usize) -> Self {
        Self::new(Code::Register, register)
    }

    pub fn assigned(register: usize) -> Self {
        Self::new(Code::Assigned, register)
    }

    pub fn set(register: usize) -> Self {
        Self::new(Code::Set, register)
    }

    /// Restores a register from near the canonical frame address.
    pub fn saved_at(offset: i64, register: usize) -> [Self; 4] {
        [Code::Cfa.into(), Self::offset(offset), Code::Load.into(), Self::set(register)]
    }

    /// Appends, folding the very common addition of a constant into one step.
    pub fn append_to(self, ops: &mut Vec<Self>) {
        match ops.last_mut() {
            Some(last) if (last.code, self.code) == (Code::Constant, Code::Add) => {
                last.code = Code::Offset;
            }
            _ => ops.push(self),
        }
    }
}

/// These numbers are stored in symbol caches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, NoUninit, CheckedBitPattern)]
#[repr(u8)]
pub enum RuleKind {
    Call,
    /// The "caller" was interrupted, so its address is not a return address.
    Signal,
    /// The stack ends here.
    Outermost,
    /// It depends on the size of the callee's arguments, and is wrong when that is unknown.
    Windows32,
}

#[derive(Clone, Copy)]
pub struct Rule<'a> {
    pub ops: &'a [Op],
    pub kind: RuleKind,
    /// The bytes of arguments that the function takes on an x86 stack.
    pub parameter_size: u16,
}

const MAX_DEPTH: usize = 6;

impl<'a> Rule<'a> {
    pub fn call(ops: &'a [Op]) -> Self {
        Self { ops, kind: RuleKind::Call, parameter_size: 0 }
    }

    /// The caller's registers. What depends on an unknown register or on absent memory is unknown.
    pub fn run(&self, cpu: Cpu, memory: &Memory, callee: &Registers, parameters: u32) -> Registers {
        let word_mask = u64::MAX >> (64 - 8 * cpu.word_size());
        let mut caller = callee.preserved(cpu);
        let mut cfa = None;
        // The top of the stack is kept apart, as most programs need no more.
        let (mut top, mut below, mut depth) = (None::<u64>, [None; MAX_DEPTH], 0);
        for &Op { code, operand } in self.ops {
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
