//! The configuration file, with `STACKHASHER_SECTION_KEY` variables laid over it.
//! Settings that have a flag get their variable from the flag.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use serde::Deserialize;
use symbolicate::sources::{Source, SourceSettings};
use toml::{Table, Value};

use crate::logging;

pub const DEFAULT_LISTEN: &str = "127.0.0.1:8080";

/// The tables of [`Config`].
const SECTIONS: &[&str] = &[
    "limits", "sources", "workers", "http", "intake", "submit", "s3", "pravega", "metrics",
    "notify",
];

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub server: Option<String>,
    pub token: Option<String>,
    pub log_format: logging::Format,
    pub symbols: Vec<Source>,
    pub sources: SourceSettings,
    pub limits: parse::Limits,
    pub rules: Option<PathBuf>,

    #[cfg(feature = "server")]
    pub data: Option<PathBuf>,
    #[cfg(feature = "server")]
    pub listen: Option<String>,
    #[cfg(feature = "server")]
    pub database: Option<String>,
    #[cfg(feature = "server")]
    pub blobs: Option<store::S3Url>,
    #[cfg(feature = "server")]
    pub stream: Option<String>,
    #[cfg(feature = "server")]
    pub roles: Vec<crate::server_settings::Role>,
    #[cfg(feature = "server")]
    pub intake: ingest::IntakeSettings,
    #[cfg(feature = "server")]
    pub http: web::HttpSettings,
    #[cfg(feature = "server")]
    pub submit: web::SubmitSettings,
    #[cfg(feature = "server")]
    pub workers: symbolicate::service::WorkerSettings,
    #[cfg(feature = "server")]
    pub s3: store::S3Settings,
    #[cfg(feature = "server")]
    pub pravega: stream::PravegaSettings,
    #[cfg(feature = "server")]
    pub metrics: crate::server_settings::MetricsSettings,
    #[cfg(feature = "server")]
    pub notify: web::NotifySettings,
    #[cfg(feature = "server")]
    pub repositories: web::Repositories,
}

impl Config {
    pub fn load(file: Option<&Path>) -> Result<Self> {
        let table = match file {
            Some(file) => read(file).with_context(|| format!("in {}", file.display()))?,
            None => Table::new(),
        };
        let variables = std::env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        });
        Self::from_parts(table, variables)
    }

    fn from_parts(
        mut table: Table,
        variables: impl Iterator<Item = (String, String)>,
    ) -> Result<Self> {
        for (name, text) in variables {
            if let Some((section, key)) = setting_of(&name) {
                table = with_variable(&table, section, &key, &text).context(name)?;
            }
        }
        parse(table)
    }
}

/// The parser's own message would quote the line, which may hold a password.
fn read(file: &Path) -> Result<Table> {
    let text = std::fs::read_to_string(file)?;
    let text = text.trim_start_matches('\u{feff}');
    toml::from_str::<Config>(text).and_then(|_| text.parse()).map_err(|error| {
        let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
        anyhow!("line {}: {}", before.matches('\n').count() + 1, error.message())
    })
}

fn parse(table: Table) -> Result<Config> {
    table.try_into().map_err(|error: toml::de::Error| anyhow!("{}", error.message()))
}

fn setting_of(variable: &str) -> Option<(&'static str, String)> {
    let name = variable.strip_prefix("STACKHASHER_")?.to_ascii_lowercase();
    SECTIONS.iter().find_map(|&section| {
        Some((section, name.strip_prefix(section)?.strip_prefix('_')?.to_owned()))
    })
}

/// A variable is text, or else whatever TOML value it spells, as the setting requires.
fn with_variable(table: &Table, section: &str, key: &str, text: &str) -> Result<Table> {
    let with = |value: Value| {
        let mut table = table.clone();
        if let Value::Table(section) = table.entry(section).or_insert(Table::new().into()) {
            section.insert(key.to_owned(), value);
        }
        parse(table.clone()).map(|_| table)
    };
    with(text.into()).or_else(|error| text.parse().map_or(Err(error), with))
}

#[cfg(all(test, feature = "server"))]
mod tests {
    use super::*;

    fn load(file: &str, variables: &[(&str, &str)]) -> Result<Config> {
        let variables = variables.iter().map(|&(name, value)| (name.into(), value.into()));
        Config::from_parts(file.parse()?, variables)
    }

    #[test]
    fn a_variable_overrides_the_file_and_takes_the_type_of_its_setting() {
        let variables =
            [("STACKHASHER_PRAVEGA_MIN_SEGMENTS", "3"), ("STACKHASHER_PRAVEGA_PASSWORD", "1234")];
        let pravega =
            load("[pravega]\nmin_segments = 5\nscale_factor = 4", &variables).unwrap().pravega;
        assert_eq!((pravega.min_segments, pravega.scale_factor), (3, 4));
        assert_eq!(pravega.password.unwrap(), "1234");
    }

    #[test]
    fn a_misspelt_setting_is_named() {
        let error = |file, variables| format!("{:#}", load(file, variables).err().unwrap());
        assert!(error("lisen = 'x'", &[]).contains("lisen"));
        assert!(
            error("", &[("STACKHASHER_S3_PATHSTYLE", "true")]).contains("STACKHASHER_S3_PATHSTYLE")
        );
    }
}
