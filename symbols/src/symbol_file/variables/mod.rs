//! Where functions keep their arguments and local variables.
//!
//! DWARF and PDBs are compiled into one form, in which a variable has a [`Type`] and a program of
//! [`Op`]s that yields its bits. A [`Site`] is all of that for one instruction.

pub(crate) mod callee;
pub(super) mod dwarf;
mod pdb;
mod site;
mod table;

use native::Cpu;
use serde::{Deserialize, Serialize};
use symbolic::debuginfo::Object;

pub use callee::Callee;
pub(crate) use table::Table;
use table::Writer;

/// The two sections of a cache. A PDB is read here, and DWARF has been by now.
pub(super) fn finish(dwarf: dwarf::Collector, object: &Object) -> [Vec<u8>; 2] {
    let mut table = dwarf.table;
    if let (Object::Pdb(file), Some(cpu)) = (object, Cpu::of(object.arch())) {
        // The names are worth having even if the reader trips over a variable.
        crash::contain_panic(|| Ok(pdb::add(&mut table, file.data(), cpu))).ok();
    }
    table.finish()
}

/// One step of a program for a stack of words. Registers have DWARF's numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Op {
    Register(u16),
    Constant(i64),
    /// Pushes the address of an offset in the module.
    Address(u32),
    /// Stands for the function's own program. A [`Site`] has none left.
    FrameBase,
    /// Pushes the caller's stack pointer before the call.
    Cfa,
    /// Pushes what the caller passed.
    Passed(Slot),
    /// Replaces an address with this many bytes from there.
    Load(u8),
    /// Keeps this many bytes.
    Narrow {
        bytes: u8,
        signed: bool,
    },
    Pick(u8),
    Drop,
    Swap,
    Negate,
    Not,
    Binary(Operator),
    /// Pops the next bytes of the value, from the lowest. Without any, the top is the value.
    Piece(u8),
}

/// Division and comparisons are signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    ShiftRightSigned,
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

/// What a caller and its callee know an argument by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Slot {
    Register(u16),
    /// One that GCC no longer passes, by the offset of its declaration.
    Removed(u64),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Type {
    /// From 1 to 16.
    pub bytes: u8,
    pub form: Form,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Form {
    Integer {
        signed: bool,
    },
    Character {
        signed: bool,
    },
    Bool,
    Float,
    /// Or a reference.
    Pointer,
    Enum {
        signed: bool,
        names: Vec<(i64, String)>,
    },
}

impl Type {
    /// None for a size that is not shown, such as that of x87's `long double`.
    fn new(bytes: u64, form: Form) -> Option<Self> {
        let is_shown = match form {
            Form::Integer { .. } => matches!(bytes, 1..=8 | 16),
            Form::Float => matches!(bytes, 4 | 8),
            _ => matches!(bytes, 1..=8),
        };
        is_shown.then_some(Self { bytes: bytes as u8, form })
    }
}

/// FNV-1a, which unlike a library's hasher stays the same between releases.
pub const fn symbol_hash(mut name: &[u8]) -> u32 {
    let mut hash: u32 = 0x811c_9dc5;
    while let [byte, rest @ ..] = name {
        (hash, name) = ((hash ^ *byte as u32).wrapping_mul(0x0100_0193), rest);
    }
    hash
}

/// The function that a call goes to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Target {
    /// An offset in the caller's module.
    At(u32),
    /// The hash of a symbol that the caller's module does not define once.
    Named(u32),
    Computed(Vec<Op>),
    Unknown,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Call {
    returns_to: u32,
    pub target: Target,
    /// The programs run in the caller's frame.
    pub passes: Vec<(Slot, Vec<Op>)>,
}

/// What is known at one instruction.
pub struct Site {
    /// The offset at which the function is entered.
    pub entry: u32,
    /// The hashes of its symbols.
    pub names: Vec<u32>,
    /// It leaves by a jump somewhere, instead of returning.
    pub has_tail_calls: bool,
    /// Such jumps may lead back to it, with other arguments than its caller passed.
    pub may_reenter: bool,
    /// The variables of the function, then those of each inlined call inside it.
    pub levels: Vec<Vec<Variable>>,
    /// The call that ends with this byte.
    pub call: Option<Call>,
    /// Where that goes, if the binary is at hand.
    pub callee: Option<Callee>,
}

pub struct Variable {
    pub name: String,
    pub is_argument: bool,
    pub of_type: Type,
    pub program: Vec<Op>,
    /// Gives the same value, for when the program's register is lost.
    pub fallback: Option<Vec<Op>>,
    /// Up to this line, its place holds whatever was there before. Zero if that is no concern.
    pub unset_until: u32,
}
