//! The groups of flags that several commands share.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use api::Client;
use crash::Fields;
use symbolicate::Analyzer;
use symbolicate::sources::{Source, Sources};

use crate::config::{Config, DEFAULT_LISTEN};
use crate::terminal::printable;

#[derive(clap::Args)]
pub struct Remote {
    /// The server's URL [default: http://127.0.0.1:8080]
    #[arg(long, global = true, env = "STACKHASHER_SERVER", value_name = "URL")]
    server: Option<String>,
    /// An access token, from `stackhasher token create`
    #[arg(long, global = true, env = "STACKHASHER_TOKEN", hide_env_values = true)]
    token: Option<String>,
}

impl Remote {
    pub fn client(&self, config: &Config) -> Result<Client> {
        let server = self.server.as_deref().or(config.server.as_deref());
        let token = self.token.clone().or(config.token.clone());
        Ok(Client::new(server.unwrap_or(DEFAULT_LISTEN), token)?)
    }
}

/// Where crashes come from. These go before what the files say.
#[derive(clap::Args)]
pub struct Origin {
    /// The product that crashed
    #[arg(long)]
    product: Option<String>,
    /// The product's version
    #[arg(long)]
    version: Option<String>,
    /// The customer for whom it crashed
    #[arg(long)]
    customer: Option<String>,
}

impl From<Origin> for Fields {
    fn from(Origin { product, version, customer }: Origin) -> Self {
        Self { product, version, customer, ..Self::default() }
    }
}

#[derive(clap::Args)]
pub struct SymbolArgs {
    /// Where to look for symbols: a file, a folder, or an s3:// or http(s):// store
    #[arg(long, env = "STACKHASHER_SYMBOLS", value_name = "SOURCE", hide_env_values = true)]
    symbols: Vec<Source>,
    /// Keep converted and downloaded symbols here for the next run [default: keep nothing]
    #[arg(long, env = "STACKHASHER_CACHE", value_name = "DIR")]
    cache: Option<PathBuf>,
}

impl SymbolArgs {
    /// `scratch` must outlive the analyzer.
    pub fn analyzer(&self, config: &Config, scratch: &Path) -> Result<Analyzer> {
        let sources = if self.symbols.is_empty() { &config.symbols } else { &self.symbols };
        let cache = self.cache.as_deref().unwrap_or(scratch);
        let finder = Sources::open(sources, &config.sources, cache, &config.limits)?;
        finder.problems().iter().for_each(|problem| eprintln!("{}", printable(problem)));
        Ok(Analyzer::new(Arc::new(finder), config.limits.clone(), scratch.to_owned()))
    }
}
