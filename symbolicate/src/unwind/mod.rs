//! Walking a thread's stack: by unwind tables, else by frame pointers, else by scanning.

mod code;
mod cpu;
mod guess;
mod memory;
mod rule;
mod search;
mod signal;
mod walker;

pub use code::{Protection, Protections};
pub use cpu::{Cpu, REGISTERS, Registers};
pub use memory::Memory;
pub use rule::{Code, Op, Rule, RuleKind};
pub use walker::{StackFrame, Walker};
