//! The words of Breakpad's postfix expressions.

use native::rules::{Code, Op};

use crate::symbol_file::breakpad::number;

/// An operator or a number, which `STACK CFI` and `STACK WIN` spell alike.
pub fn literal(word: &[u8]) -> Option<Op> {
    Some(match word {
        b"+" => Code::Add.into(),
        b"-" => Code::Subtract.into(),
        b"*" => Code::Multiply.into(),
        b"/" => Code::Divide.into(),
        b"%" => Code::Remainder.into(),
        b"@" => Code::Align.into(),
        b"^" => Code::Load.into(),
        [b'-', digits @ ..] => Op::constant(-i64::from(number(digits, 10)?)),
        digits => Op::constant(number(digits, 10)?.into()),
    })
}
