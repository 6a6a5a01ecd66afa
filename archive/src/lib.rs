//! The jobs that move or delete stored data: export, restore, retention and erasure.
//!
//! [`Jobs`] starts and runs these, and imports and regroupings too. `format` is what an archive in
//! S3 holds; what the server knows of each archive is in `records`.

mod destination;
mod erase;
mod export;
mod format;
mod purge;
mod rebucket;
mod restore;
mod retention;
mod task;
mod writer;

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
