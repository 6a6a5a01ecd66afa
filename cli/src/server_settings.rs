//! The parts of the configuration that only `serve` uses, and that no other crate defines.

use std::num::NonZero;
use std::path::PathBuf;

use clap::ValueEnum;
use serde::Deserialize;

/// How every metric's name starts, unless `[metrics]` gives its reporters another prefix.
pub const METRICS_PREFIX: &str = "stackhasher";

/// A part of the server that a process can run.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Web,
    Symbolicate,
    Bucket,
    Archive,
}

/// The `[metrics]` section of the configuration.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MetricsSettings {
    /// `HOST:PORT`.
    pub statsd: Option<String>,
    pub csv: Option<PathBuf>,
    pub prefix: String,
    pub interval_seconds: NonZero<u32>,
}

impl Default for MetricsSettings {
    fn default() -> Self {
        let interval_seconds = const { NonZero::new(60).unwrap() };
        Self { statsd: None, csv: None, prefix: METRICS_PREFIX.to_owned(), interval_seconds }
    }
}
