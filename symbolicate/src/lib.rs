//! A file of any kind, and the symbols for it, become crashes with named frames.
//!
//! The [`Analyzer`] has logs read by `parse` and dumps by `unwind`, and names their frames with
//! what a [`Finder`] from `symbols` gives. `service` runs it as a stage of the server.

mod analyzer;
mod dating;
mod diagnosis;
mod input;
mod installed;
mod joining;
mod release;
mod resolve;
#[cfg(feature = "server")]
pub mod service;
mod snapshots;
mod source_lines;
mod variables;

pub use analyzer::{Analysis, Analyzer, Reports};
pub use crash::ReadError as Error;
pub use input::is_cut_off;
pub use symbols::{
    Chain, Finder, Found, LocalSymbols, Wanted, matching, source_code, sources, symbol_file,
};
pub use unwind::is_dump;
