//! Walking a thread's stack: by unwind tables, else by frame pointers, else by scanning.

mod code;
mod copies;
mod go;
mod guess;
mod memory;
mod recovered;
mod registers;
mod run;
mod search;
mod signal;
mod stale;
mod targets;
mod walker;

pub use code::{Protection, Protections};
pub use copies::Kept;
pub use memory::Memory;
pub use recovered::{Basis, Crashed, Recovered, instruction};
pub use registers::Registers;
pub use signal::interrupted as interrupted_at;
pub use walker::{StackFrame, Walker};
