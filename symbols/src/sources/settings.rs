//! The `[sources]` section of the configuration.

use bytesize::ByteSize;
use serde::Deserialize;

/// How symbols are fetched and kept.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SourceSettings {
    /// Converted symbol files beyond this are deleted, the least recently used first.
    pub cache_size: ByteSize,
    pub max_download: ByteSize,
    /// How long a source may stay silent before it counts as down.
    pub timeout_seconds: u32,
    /// How long to believe that a source lacks a file.
    pub miss_seconds: u32,
}

impl Default for SourceSettings {
    fn default() -> Self {
        Self {
            cache_size: ByteSize::gib(20),
            max_download: ByteSize::gib(8),
            timeout_seconds: 20,
            miss_seconds: 900,
        }
    }
}
