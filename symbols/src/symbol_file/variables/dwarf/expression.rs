//! DWARF's expressions become programs that yield a value. What they cannot say gives none.

use gimli::{Expression, Operation, UnitOffset};

use super::super::{Op, Operator, Slot};
use crate::symbol_file::dwarf::{Reader, Unit};

const MAX_OPS: usize = 64;

#[derive(Clone, Copy)]
pub struct Compiler<'a, 'u> {
    pub unit: Unit<'a, 'u>,
    pub load_address: u64,
}

/// What the operations since the last piece have left on the stack.
#[derive(Clone, Copy, PartialEq)]
enum Top {
    Nothing,
    /// An address, unless the expression goes on to say that it is the value.
    Word,
    /// An integer that was converted to a type, whose arithmetic would follow other rules.
    Converted,
    /// Bits of a stated type, such as a float's, which can only be taken as they are.
    Typed,
    /// The value, which has at most this many bytes.
    Value(u8),
}

impl<'a> Compiler<'a, '_> {
    /// The program for a variable of this size at this location.
    pub fn location(self, expression: Expression<Reader<'a>>, bytes: u8) -> Option<Vec<Op>> {
        self.compile(expression, Some(bytes))
    }

    /// The program for what an expression computes, or for the register that it names.
    pub fn value(self, expression: Expression<Reader<'a>>) -> Option<Vec<Op>> {
        self.compile(expression, None)
    }

    pub fn slot(self, expression: Expression<Reader<'a>>) -> Option<Slot> {
        let mut operations = expression.operations(self.unit.encoding());
        match (operations.next().ok()??, operations.next().ok()?) {
            (Operation::Register { register }, None)
            | (Operation::RegisterOffset { register, offset: 0, .. }, None) => {
                Some(Slot::Register(register.0))
            }
            _ => None,
        }
    }

    pub fn removed(self, declaration: UnitOffset) -> Option<Slot> {
        Some(Slot::Removed(declaration.to_debug_info_offset(&self.unit.header)?.0 as u64))
    }

    fn compile(self, expression: Expression<Reader<'a>>, bytes: Option<u8>) -> Option<Vec<Op>> {
        let (mut ops, mut top, mut in_pieces) = (Vec::new(), Top::Nothing, 0);
        let mut operations = expression.operations(self.unit.encoding());
        while let Some(operation) = operations.next().ok()? {
            top = match operation {
                _ if ops.len() > MAX_OPS => return None,
                Operation::Piece { size_in_bits: bits @ 8..=64, bit_offset: None | Some(0) }
                    if bits.is_multiple_of(8) =>
                {
                    let size = (bits / 8) as u8;
                    fetch(&mut ops, top, size)?;
                    ops.push(Op::Piece(size));
                    in_pieces += u32::from(size);
                    Top::Nothing
                }
                _ => self.step(operation, top, &mut ops)?,
            };
        }
        match (bytes, top) {
            (Some(bytes), Top::Nothing) if in_pieces >= bytes.into() => {}
            (_, Top::Nothing) => return None,
            _ if in_pieces > 0 => return None,
            (Some(16), Top::Word) => {
                ops.extend([Op::Pick(0), Op::Load(8), Op::Piece(8)]);
                ops.extend(plus(8).chain([Op::Load(8), Op::Piece(8)]));
            }
            (Some(bytes), _) => fetch(&mut ops, top, bytes)?,
            (None, _) => {}
        }
        Some(ops)
    }

    fn step(self, operation: Operation<Reader<'a>>, top: Top, ops: &mut Vec<Op>) -> Option<Top> {
        let word = self.unit.encoding().address_size;
        let (op, after) = match (top, operation) {
            (_, Operation::Nop) => return Some(top),
            (Top::Word, Operation::StackValue) => return Some(Top::Value(word)),
            (Top::Converted | Top::Typed, Operation::StackValue) => return Some(Top::Value(8)),
            (Top::Word | Top::Converted, Operation::Convert { base_type }) => {
                if base_type.0 == 0 {
                    return Some(Top::Word);
                }
                let (bytes, signed) = match self.base_type(base_type)? {
                    (bytes, _) if bytes > word => return None,
                    (bytes, gimli::DW_ATE_signed | gimli::DW_ATE_signed_char) => (bytes, true),
                    (bytes, gimli::DW_ATE_unsigned | gimli::DW_ATE_unsigned_char) => (bytes, false),
                    _ => return None,
                };
                (Op::Narrow { bytes, signed }, Top::Converted)
            }
            (Top::Converted | Top::Typed | Top::Value(_), _) => return None,
            (Top::Nothing, Operation::Register { register }) => {
                (Op::Register(register.0), Top::Value(word))
            }
            (Top::Nothing, Operation::ImplicitValue { data }) => (constant(&data)?, Top::Value(8)),
            (_, Operation::TypedLiteral { value, .. }) => (constant(&value)?, Top::Typed),
            (_, Operation::RegisterOffset { register, base_type: UnitOffset(1..), .. }) => {
                (Op::Register(register.0), Top::Typed)
            }
            (_, Operation::RegisterOffset { register, offset, .. }) => {
                ops.extend([Op::Register(register.0)].into_iter().chain(plus(offset)));
                return Some(Top::Word);
            }
            (_, Operation::FrameOffset { offset }) => {
                ops.extend([Op::FrameBase].into_iter().chain(plus(offset)));
                return Some(Top::Word);
            }
            (_, Operation::PlusConstant { value }) => {
                ops.extend(plus(value.cast_signed()));
                return Some(Top::Word);
            }
            (_, Operation::Deref { base_type, size: size @ 1..=8, space: false }) => {
                let after = if base_type.0 == 0 { Top::Word } else { Top::Typed };
                (Op::Load(size), after)
            }
            (_, Operation::EntryValue { expression }) => {
                let inner =
                    Expression(expression).operations(self.unit.encoding()).next().ok()??;
                let after = match inner {
                    Operation::RegisterOffset { base_type: UnitOffset(1..), .. } => Top::Typed,
                    _ => Top::Word,
                };
                (Op::Passed(self.slot(Expression(expression))?), after)
            }
            (_, plain) => (self.plain(plain)?, Top::Word),
        };
        ops.push(op);
        Some(after)
    }

    fn plain(self, operation: Operation<Reader<'a>>) -> Option<Op> {
        // The linker leaves what it has discarded at address zero.
        let address = |address: u64| {
            let offset = address.checked_sub(self.load_address).filter(|_| address != 0)?;
            offset.try_into().ok().map(Op::Address)
        };
        Some(match operation {
            Operation::UnsignedConstant { value } => Op::Constant(value.cast_signed()),
            Operation::SignedConstant { value } => Op::Constant(value),
            Operation::Address { address: at } => address(at)?,
            Operation::AddressIndex { index } => address(self.unit.address(index).ok()?)?,
            Operation::ParameterRef { offset } => Op::Passed(self.removed(offset)?),
            Operation::CallFrameCFA => Op::Cfa,
            Operation::Pick { index } => Op::Pick(index),
            Operation::Drop => Op::Drop,
            Operation::Swap => Op::Swap,
            Operation::Neg => Op::Negate,
            Operation::Not => Op::Not,
            other => Op::Binary(operator(&other)?),
        })
    }

    fn base_type(self, at: UnitOffset) -> Option<(u8, gimli::DwAte)> {
        let entry = self.unit.entry(at).ok()?;
        let bytes = entry.attr(gimli::DW_AT_byte_size)?.u8_value().filter(|&bytes| bytes > 0)?;
        match entry.attr_value(gimli::DW_AT_encoding)? {
            gimli::AttributeValue::Encoding(encoding) => Some((bytes, encoding)),
            _ => None,
        }
    }
}

fn operator(operation: &Operation<Reader>) -> Option<Operator> {
    Some(match operation {
        Operation::Plus => Operator::Add,
        Operation::Minus => Operator::Subtract,
        Operation::Mul => Operator::Multiply,
        Operation::Div => Operator::Divide,
        Operation::And => Operator::And,
        Operation::Or => Operator::Or,
        Operation::Xor => Operator::Xor,
        Operation::Shl => Operator::ShiftLeft,
        Operation::Shr => Operator::ShiftRight,
        Operation::Shra => Operator::ShiftRightSigned,
        Operation::Eq => Operator::Equal,
        Operation::Ne => Operator::NotEqual,
        Operation::Lt => Operator::Less,
        Operation::Le => Operator::AtMost,
        Operation::Gt => Operator::Greater,
        Operation::Ge => Operator::AtLeast,
        _ => return None,
    })
}

/// Ends a location, so that the top of the stack is what it holds.
fn fetch(ops: &mut Vec<Op>, top: Top, bytes: u8) -> Option<()> {
    match top {
        Top::Word if bytes <= 8 => ops.push(Op::Load(bytes)),
        Top::Value(most) if bytes <= most => {}
        _ => return None,
    }
    Some(())
}

fn plus(offset: i64) -> impl Iterator<Item = Op> {
    [Op::Constant(offset), Op::Binary(Operator::Add)].into_iter().filter(move |_| offset != 0)
}

pub fn constant(bytes: &[u8]) -> Option<Op> {
    let mut word = [0; 8];
    word.get_mut(..bytes.len())?.copy_from_slice(bytes);
    Some(Op::Constant(i64::from_le_bytes(word)))
}
