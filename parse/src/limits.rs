//! Bounds on what one upload may cost.

use serde::{Deserialize, Serialize};

/// What one upload may cost. Past any of these, reading fails with [`crate::Error::Limit`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// Bytes that an upload may unpack to, over all its members.
    pub expanded_bytes: u64,
    /// The disk that unpacking may fill, as a multiple of the upload's size, or of 4 MiB if that is
    /// more. Long runs of zeros take none.
    pub expansion: u64,
    /// Containers inside one another. A `.tar.gz` is two.
    pub depth: usize,
    /// Entries in all the archives of an upload.
    pub members: usize,
    /// Bytes in one line of a log.
    pub line_bytes: usize,
    /// Lines that come out of one line of a log, such as a JSON record, or of a few together.
    pub folded_lines: usize,
    /// Crashes in an upload.
    pub crashes: usize,
    /// Frames in all the crashes of a log, which are held in memory together.
    pub frames: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            expanded_bytes: 32 << 30,
            expansion: 500,
            depth: 8,
            members: 50_000,
            line_bytes: 16 << 20,
            folded_lines: 250_000,
            crashes: 10_000,
            frames: 5_000_000,
        }
    }
}
