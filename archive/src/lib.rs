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

/// The parsers that the fuzz targets call.
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::format::{
        BucketLine, CrashLine, Line, LineReader, Manifest, SymbolsLine, UploadLine, digest,
    };
    pub use crate::retention::policy::{Facts, Policy};
}

/// How many originals a job moves at once.
const CONCURRENCY: usize = 16;
