//! Symbol files: recognising them, converting them into caches, and finding those of a module.
//!
//! A [`Finder`] answers a [`Wanted`] module with the caches that [`symbol_file`] makes, by the rules
//! in [`matching`]. [`LocalSymbols`] and [`sources::Sources`] are finders. A [`Library`] remembers
//! each answer as a [`Build`], which tells the functions and the unwind rule at an offset.

mod build;
mod demangle;
mod finder;
mod library;
mod local;
pub mod matching;
pub mod source_code;
pub mod sources;
pub mod symbol_file;
pub mod type_name;

pub use build::Build;
pub use demangle::demangled;
pub use finder::{Chain, Finder, Found, Wanted, real_id};
pub use library::Library;
pub use local::LocalSymbols;
