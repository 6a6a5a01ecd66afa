//! The `[workers]` section of the configuration.

use std::num::NonZeroUsize;

use bytesize::ByteSize;
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WorkerSettings {
    /// How many uploads of one lane are analysed at once.
    pub count: NonZeroUsize,
    /// The heap that analysing an upload may take. Mapped files do not count.
    pub memory: ByteSize,
    /// The time that analysing an upload may take, for each 256 MiB of it.
    pub seconds: u32,
    /// The same two limits for reading a symbol file.
    pub symbol_memory: ByteSize,
    pub symbol_seconds: u32,
}

impl Default for WorkerSettings {
    fn default() -> Self {
        Self {
            count: std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            memory: ByteSize::gib(2),
            seconds: 120,
            symbol_memory: ByteSize::gib(16),
            symbol_seconds: 600,
        }
    }
}
