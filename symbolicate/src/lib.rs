//! Unwinding dumps, finding symbols and resolving frames.
//!
//! The [`Analyzer`] turns a file into crashes: `dump` reads minidumps and cores, `unwind` walks
//! their stacks, and `resolve` names the frames of dumps and logs alike. It gets symbols from a
//! [`Finder`], as the caches that [`symbol_file`] makes.

mod analyzer;
mod bytes;
mod demangle;
mod dump;
mod error;
mod finder;
mod ids;
mod input;
mod installed;
mod local;
pub mod matching;
mod names;
mod resolve;
#[cfg(feature = "server")]
pub mod service;
pub mod sources;
pub mod symbol_file;
mod unwind;

pub use analyzer::{Analysis, Analyzer};
pub use error::Error;
pub use finder::{Chain, Finder, Found, Wanted};
pub use input::{is_cut_off, is_dump};
pub use local::LocalSymbols;
