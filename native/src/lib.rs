//! What dumps and symbol files have in common: processors, unwind rules and the ids of modules.
//!
//! `symbols` compiles unwind tables into [`rules`] and `unwind` runs them. Both build on this
//! crate, so that neither knows the other.

pub mod bytes;
mod cpu;
pub mod ids;
pub mod image;
pub mod names;
pub mod rules;

pub use cpu::{Cpu, REGISTERS};

/// The function that holds an address, leaving inlining aside.
#[derive(Clone, Copy)]
pub struct Function {
    /// Its offset in the module.
    pub start: u32,
    /// The bytes of arguments on an x86 stack, where the file tells.
    pub parameter_size: u32,
}

/// Whether a file starts as an ELF core does. Only its type tells it from a binary.
pub fn is_elf_core(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\x7fELF") && matches!(bytes.get(16..18), Some([4, 0] | [0, 4]))
}

/// Likewise for Mach-O.
pub fn is_mach_o_core(bytes: &[u8]) -> bool {
    matches!(bytes, [0xce | 0xcf, 0xfa, 0xed, 0xfe, ..]) && bytes.get(12) == Some(&4)
}
