//! Export, restore and retention.

mod check;

pub use check::{Findings, check};
