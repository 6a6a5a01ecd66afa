//! An unwind rule: a small stack-machine program that finds the caller's registers.

use bytemuck::{CheckedBitPattern, NoUninit};

/// What an [`Op`] does. These numbers are stored in symbol caches.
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

/// One step of a program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, NoUninit, CheckedBitPattern)]
#[repr(C)]
pub struct Op {
    pub code: Code,
    pub operand: i32,
}

impl From<Code> for Op {
    #[inline]
    fn from(code: Code) -> Self {
        Self { code, operand: 0 }
    }
}

impl Op {
    /// An operand that does not fit makes the result unknown.
    #[inline]
    fn new(code: Code, operand: impl TryInto<i32>) -> Self {
        operand.try_into().map_or(Code::Unknown.into(), |operand| Self { code, operand })
    }

    #[inline]
    pub fn constant(value: i64) -> Self {
        Self::new(Code::Constant, value)
    }

    #[inline]
    pub fn offset(value: i64) -> Self {
        Self::new(Code::Offset, value)
    }

    #[inline]
    pub fn register(register: usize) -> Self {
        Self::new(Code::Register, register)
    }

    #[inline]
    pub fn assigned(register: usize) -> Self {
        Self::new(Code::Assigned, register)
    }

    #[inline]
    pub fn set(register: usize) -> Self {
        Self::new(Code::Set, register)
    }

    /// Restores a register from near the canonical frame address.
    #[inline]
    pub fn saved_at(offset: i64, register: usize) -> [Self; 4] {
        [Code::Cfa.into(), Self::offset(offset), Code::Load.into(), Self::set(register)]
    }

    /// Appends, folding the very common addition of a constant into one step.
    #[inline]
    pub fn append_to(self, ops: &mut Vec<Self>) {
        match ops.last_mut() {
            Some(last) if (last.code, self.code) == (Code::Constant, Code::Add) => {
                last.code = Code::Offset;
            }
            _ => ops.push(self),
        }
    }
}

/// What kind of frame a rule leads out of. These numbers are stored in symbol caches.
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
    /// Go's runtime made it look as if the "caller" had called, at a fault or to preempt it.
    Injected,
    /// It may have left a goroutine's stack for that of the thread.
    StackSwitch,
}

/// How to find the caller of the code at some address.
#[derive(Clone, Copy)]
pub struct Rule<'a> {
    pub ops: &'a [Op],
    pub kind: RuleKind,
    /// The bytes of arguments that the function takes on an x86 stack.
    pub parameter_size: u16,
}

impl<'a> Rule<'a> {
    #[inline]
    pub fn call(ops: &'a [Op]) -> Self {
        Self { ops, kind: RuleKind::Call, parameter_size: 0 }
    }
}
