//! Bounds on what one upload may cost.

use serde::{Deserialize, Serialize};

/// Past any of these, reading fails with [`crate::Error::Limit`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// Bytes that an upload may unpack to, over all its members.
    pub expanded_bytes: u64,
    /// Containers inside one another. A `.tar.gz` is two.
    pub depth: usize,
    /// Entries in all the archives of an upload.
    pub members: usize,
    /// Bytes in one line of a log.
    pub line_bytes: usize,
    /// Crashes in an upload.
    pub crashes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            expanded_bytes: 32 << 30,
            depth: 8,
            members: 50_000,
            line_bytes: 16 << 20,
            crashes: 10_000,
        }
    }
}
