//! Running a variable's program against a frame. What needs anything unknown has no value.

use std::cell::{Cell, OnceCell};
use std::sync::Arc;

use symbols::symbol_file::variables::{Call, Op, Operator, Site, Slot, Target};
use unwind::{Basis, Crashed, Kept, Recovered};

const MAX_STACK: usize = 8;
/// For one value, with what it needs of its callers.
const MAX_STEPS: usize = 512;

pub struct Located {
    /// Of the module.
    pub base: u64,
    pub site: Arc<Site>,
    /// Read from the code once a register turns out to be lost.
    pub kept: OnceCell<Vec<Kept>>,
}

/// The top of the crashing thread. A `depth` counts the frames that are not inlined.
pub struct Stack<'a, 'w> {
    pub crashed: &'a Crashed<'a, 'w>,
    pub located: &'a [Option<Located>],
    pub recovered: &'a [Recovered],
}

impl Stack<'_, '_> {
    pub fn run(&self, program: &[Op], depth: usize) -> Option<u128> {
        self.run_within(program, depth, &Cell::new(MAX_STEPS))
    }

    /// Whether the next frame's call is known to have gone straight to this frame's function.
    pub fn is_called_by_next(&self, depth: usize) -> bool {
        self.call_to(depth, &Cell::new(MAX_STEPS)).is_some()
    }

    fn call_to(&self, depth: usize, steps: &Cell<usize>) -> Option<&Call> {
        let (callee, caller) =
            (self.located[depth].as_ref()?, self.located.get(depth + 1)?.as_ref()?);
        let call = caller.site.call.as_ref()?;
        let entry = callee.base.wrapping_add(callee.site.entry.into());
        let is_target = match &call.target {
            Target::At(offset) => caller.base.wrapping_add((*offset).into()) == entry,
            Target::Named(name) => callee.site.names.contains(name),
            Target::Computed(program) => {
                self.run_within(program, depth + 1, steps)? == entry.into()
            }
            Target::Unknown => false,
        };
        (is_target && self.recovered[depth + 1].basis == Basis::Callee).then_some(call)
    }

    fn passed(&self, slot: Slot, depth: usize, steps: &Cell<usize>) -> Option<u64> {
        let callee = self.located[depth].as_ref().filter(|it| !it.site.may_reenter)?;
        let frame = &self.crashed.frames[depth];
        if let Slot::Register(number) = slot
            && frame.trust == crash::Trust::Context
            && frame.address == callee.base.wrapping_add(callee.site.entry.into())
        {
            return self.register(number, depth);
        }
        let (_, program) = self.call_to(depth, steps)?.passes.iter().find(|it| it.0 == slot)?;
        Some(self.run_within(program, depth + 1, steps)? as u64)
    }

    fn register(&self, number: u16, depth: usize) -> Option<u64> {
        let float = || self.crashed.float(number).filter(|_| depth == 0);
        self.recovered[depth].register(number).or_else(float)
    }

    /// A register that a library has saved, nobody knows where, may hold what the caller passed.
    fn kept(&self, number: u16, depth: usize, steps: &Cell<usize>) -> Option<u64> {
        self.call_to(depth, steps).filter(|call| !call.passes.is_empty())?;
        let Located { base, site, kept } = self.located[depth].as_ref()?;
        let entry = base.wrapping_add(site.entry.into());
        let all = kept.get_or_init(|| self.crashed.kept_arguments(entry));
        let kept = all.iter().find(|it| it.register == number)?;
        Some(narrow(self.passed(Slot::Register(kept.argument), depth, steps)?, kept.bytes, false))
    }

    fn run_within(&self, program: &[Op], depth: usize, steps: &Cell<usize>) -> Option<u128> {
        steps.set(steps.get().checked_sub(program.len())?);
        let bits = 8 * self.crashed.cpu().word_size() as u32;
        let word = |value: u64| value & u64::MAX >> (64 - bits);
        let (mut stack, mut pieces, mut filled) = (Words::default(), 0, 0);
        for &op in program {
            let value = match op {
                Op::Register(number) => {
                    self.register(number, depth).or_else(|| self.kept(number, depth, steps))?
                }
                Op::Constant(value) => value.cast_unsigned(),
                Op::Address(offset) => {
                    self.located[depth].as_ref()?.base.wrapping_add(offset.into())
                }
                Op::Cfa => self.recovered[depth].cfa?,
                Op::Passed(slot) => self.passed(slot, depth, steps)?,
                Op::Load(bytes) => self.crashed.read(word(stack.pop()?), bytes.into())?,
                Op::Narrow { bytes, signed } => narrow(stack.pop()?, bytes, signed),
                Op::Pick(below) => stack.pick(below.into())?,
                Op::Negate => stack.pop()?.wrapping_neg(),
                Op::Not => !stack.pop()?,
                Op::Binary(operator) => {
                    let (b, a) = (stack.pop()?, stack.pop()?);
                    word(apply(operator, word(a), word(b), bits)?)
                }
                Op::Swap => {
                    let (b, a) = (stack.pop()?, stack.pop()?);
                    stack.push(b)?;
                    a
                }
                Op::Drop => {
                    stack.pop()?;
                    continue;
                }
                Op::Piece(bytes) => {
                    pieces |= u128::from(narrow(stack.pop()?, bytes, false)).checked_shl(filled)?;
                    filled += 8 * u32::from(bytes);
                    continue;
                }
                Op::FrameBase => return None,
            };
            stack.push(value)?;
        }
        if filled > 0 { Some(pieces) } else { stack.pop().map(u128::from) }
    }
}

/// Keeps the lowest bytes.
pub fn narrow(value: u64, bytes: u8, signed: bool) -> u64 {
    let unused = 64 - 8 * u32::from(bytes.clamp(1, 8));
    match signed {
        true => (value.cast_signed() << unused >> unused).cast_unsigned(),
        false => value << unused >> unused,
    }
}

fn apply(operator: Operator, a: u64, b: u64, bits: u32) -> Option<u64> {
    let [signed_a, signed_b] = [a, b].map(|it| narrow(it, (bits / 8) as u8, true).cast_signed());
    let shift = || u32::try_from(b).ok().filter(|&shift| shift < bits);
    Some(match operator {
        Operator::Add => a.wrapping_add(b),
        Operator::Subtract => a.wrapping_sub(b),
        Operator::Multiply => a.wrapping_mul(b),
        Operator::Divide => signed_a.checked_div(signed_b)?.cast_unsigned(),
        Operator::And => a & b,
        Operator::Or => a | b,
        Operator::Xor => a ^ b,
        Operator::ShiftLeft => a << shift()?,
        Operator::ShiftRight => a >> shift()?,
        Operator::ShiftRightSigned => (signed_a >> shift()?).cast_unsigned(),
        Operator::Equal => (a == b).into(),
        Operator::NotEqual => (a != b).into(),
        Operator::Less => (signed_a < signed_b).into(),
        Operator::AtMost => (signed_a <= signed_b).into(),
        Operator::Greater => (signed_a > signed_b).into(),
        Operator::AtLeast => (signed_a >= signed_b).into(),
    })
}

#[derive(Default)]
struct Words {
    values: [u64; MAX_STACK],
    count: usize,
}

impl Words {
    fn push(&mut self, value: u64) -> Option<()> {
        *self.values.get_mut(self.count)? = value;
        self.count += 1;
        Some(())
    }

    fn pop(&mut self) -> Option<u64> {
        self.count = self.count.checked_sub(1)?;
        Some(self.values[self.count])
    }

    fn pick(&self, below: usize) -> Option<u64> {
        Some(self.values[self.count.checked_sub(below + 1)?])
    }
}
