//! Log lines on standard error, as text or JSON.

use std::io::IsTerminal;

use anyhow::{Context, Result};
use serde::Deserialize;
use tracing_subscriber::EnvFilter;

const FILTER_VARIABLE: &str = "STACKHASHER_LOG";
const OUR_CRATES: &[&str] = &[
    "stackhasher",
    "web",
    "archive",
    "ingest",
    "agent",
    "symbolicate",
    "unwind",
    "symbols",
    "bucket",
    "records",
    "parse",
    "api",
    "stream",
    "store",
];

#[derive(Clone, Copy, Default, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Text,
    Json,
}

pub fn start(format: Format) -> Result<()> {
    let wanted = std::env::var(FILTER_VARIABLE).unwrap_or_else(|_| "info".to_owned());
    // A bare level is for our crates only. Libraries log each retry and each odd dump, and at
    // lower levels their requests, credentials included.
    let filter = match wanted.parse::<tracing::level_filters::LevelFilter>() {
        Ok(level) => {
            Vec::from_iter(OUR_CRATES.iter().map(|name| format!("{name}={level}"))).join(",")
        }
        Err(_) => wanted,
    };
    let filter =
        EnvFilter::try_new(filter).with_context(|| format!("{FILTER_VARIABLE} is not valid"))?;
    let logger = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    // Reporting a failure to log would panic when the log is on a full disk.
    let logger = logger.log_internal_errors(false);
    match format {
        Format::Text => logger.with_target(false).with_ansi(std::io::stderr().is_terminal()).init(),
        Format::Json => logger.json().flatten_event(true).with_span_list(false).init(),
    }
    Ok(())
}
