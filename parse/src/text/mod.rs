//! From the bytes of a log to the passages of text that may hold a crash.

mod clean;
mod code_page;
mod encoding;
mod passages;
mod skimmer;

pub use clean::clean;
pub use passages::{Passage, Passages};
