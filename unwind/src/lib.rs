//! Dumps and cores become threads and frames.
//!
//! [`read`] gives a [`Process`], and [`Process::unwind`] walks its stacks. The caller tells what it
//! knows of each module through [`CodeInfo`]: this crate opens no symbol file and names no frame.

pub mod cause;
mod dump;
mod hang;
mod modules;
mod python;
mod walk;

pub use dump::{Process, Stack, Unwound, is_dump, read};
pub use modules::{CodeInfo, ModuleMap};
pub use python::InterpretedFrame;
pub use walk::{Basis, Crashed, Kept, Recovered, StackFrame, instruction};
