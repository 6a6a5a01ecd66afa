//! `stackhasher token`: works on the database itself, so it needs no token and no running server.

use std::io::Write;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use crash::Role;
use records::access::tokens;
use store::Db;

use super::{BackendArgs, Backends, block_on};
use crate::config::Config;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  stackhasher token create --data /var/lib/stackhasher --role triage --name support
  stackhasher token list --data /var/lib/stackhasher
  stackhasher token revoke --data /var/lib/stackhasher 3f9a1c07b2de")]
pub struct TokenArgs {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a token and print it. From the first one on, every request needs a token
    Create {
        /// submit, read, triage or admin
        #[arg(long)]
        role: Role,
        /// Who or what will hold it, for the record of who did what
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        backends: BackendArgs,
    },
    /// List the tokens, without their secrets
    List(BackendArgs),
    /// Stop a token from working, and sign out the browsers that used it
    Revoke {
        /// The id that `token list` shows
        id: String,
        #[command(flatten)]
        backends: BackendArgs,
    },
}

pub fn run(args: TokenArgs, config: Config) -> Result<ExitCode> {
    let output = block_on(async {
        match args.action {
            Action::Create { role, name, backends } => {
                let (db, name) = (open(backends, config).await?, name.unwrap_or_default());
                Ok(tokens::create(&db, role, &name).await?.secret + "\n")
            }
            Action::List(backends) => {
                Ok(table(tokens::list(&open(backends, config).await?).await?))
            }
            Action::Revoke { id, backends } => {
                let found = tokens::revoke(&open(backends, config).await?, &id).await?;
                ensure!(found, "no token has that id; `stackhasher token list` shows the ids");
                Ok(String::new())
            }
        }
    })?;
    std::io::stdout().write_all(output.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}

/// A server that other machines can reach is never open.
pub async fn create_first(db: &Db) -> Result<()> {
    if let Some(token) = tokens::create_first(db).await? {
        let notice = "Other machines can reach this server, so it needs a token. \
            This admin token is shown only once:";
        writeln!(std::io::stdout(), "{notice}\n{}", token.secret)?;
    }
    Ok(())
}

async fn open(backends: BackendArgs, mut config: Config) -> Result<Db> {
    backends.apply_to(&mut config);
    Ok(Backends::open_beside(&config).await?.records.db().clone())
}

fn table(tokens: Vec<tokens::Token>) -> String {
    let line = |[id, role, created, state, name]: [&str; 5]| {
        format!("{id:<12}  {role:<6}  {created:<10}  {state:<7}  {name}\n")
    };
    let rows = tokens.iter().map(|token| {
        let created = token.created_at.strftime("%F").to_string();
        let state = if token.revoked_at.is_some() { "revoked" } else { "active" };
        line([&token.id, token.role.as_str(), &created, state, &token.name])
    });
    line(["ID", "ROLE", "CREATED", "STATE", "NAME"]) + &rows.collect::<String>()
}
