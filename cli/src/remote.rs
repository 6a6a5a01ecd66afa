//! The flags of every command that talks to a server.

use anyhow::Result;
use api::Client;

use crate::config::{Config, DEFAULT_LISTEN};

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
