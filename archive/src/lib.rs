//! Export, restore, retention and erasure, and the role that runs every kind of job.

mod check;
mod destination;
mod doomed;
mod erase;
mod export;
mod format;
mod rebucket;
mod restore;
mod retention;
mod scan;
mod task;
mod writer;

pub use check::{Findings, check};
pub use task::{Jobs, Task};

/// How many originals a job moves at once.
const CONCURRENCY: usize = 16;
