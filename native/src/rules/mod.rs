//! Unwind rules: small programs, in one kind of table whatever format they came from.
//!
//! [`pdata`] is the one format that is compiled here, since it is found in dumps as well as in files.

mod epilogue;
pub mod pdata;
mod rule;
mod table;

pub use rule::{Code, Op, Rule, RuleKind};
pub use table::{FinishedTable, MAX_OPS, Rules, TableBuilder};
