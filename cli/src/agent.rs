//! `stackhasher agent`: gives the agent its settings, and what it must know about crashes.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use agent::{Agent, Formats};
use anyhow::{Context, Result};
use bytesize::ByteSize;
use crash::Crash;
use parse::Limits;

use crate::config::Config;
use crate::extract;
use crate::flags::{Origin, Remote, SymbolArgs};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  stackhasher agent --watch /var/lib/systemd/coredump --server https://crashes.example.com
  stackhasher agent --watch /var/log/till --extract --customer Acme --once

The agent never changes or deletes what it watches, and sends no file that holds no crash.")]
pub struct AgentArgs {
    /// A folder in which dumps or logs appear; give it again for more
    #[arg(long, required = true, value_name = "DIR")]
    watch: Vec<PathBuf>,
    /// Send only the extracts of dumps: no memory, and no logs
    #[arg(long, env = "STACKHASHER_EXTRACT", value_parser = clap::builder::BoolishValueParser::new())]
    extract: bool,
    #[command(flatten)]
    symbols: SymbolArgs,
    /// Where to keep what has been sent and what is waiting [default: in the user's profile]
    #[arg(long, env = "STACKHASHER_STATE", value_name = "DIR")]
    state: Option<PathBuf>,
    /// How long a file must stay unchanged to count as complete
    #[arg(long, env = "STACKHASHER_SETTLE", default_value = "5", value_name = "SECONDS", value_parser = seconds)]
    settle: Duration,
    /// The most to keep in copies for each folder while the server is away
    #[arg(long, default_value = "2 GiB", value_name = "SIZE")]
    spool_limit: ByteSize,
    /// Send what is there now, and exit
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    origin: Origin,
    #[command(flatten)]
    remote: Remote,
}

pub fn run(args: AgentArgs, config: &Config) -> Result<ExitCode> {
    let extract =
        |path: &Path, scratch: &Path| extract::text_of(path, &args.symbols, config, scratch);
    let state_dir = args.state.or_else(default_state_dir);
    let agent = Agent {
        client: args.remote.client(config)?,
        fields: args.origin.into(),
        state_dir: state_dir.context("this user has no home folder; give --state")?,
        settle: args.settle,
        spool_limit: args.spool_limit,
        limits: config.limits.clone(),
        formats: Formats {
            is_dump: symbolicate::is_dump,
            is_cut_off: symbolicate::is_cut_off,
            crashes_in,
            extract: args.extract.then_some(&extract),
        },
    };
    agent.run(&args.watch, args.once).map(|()| ExitCode::SUCCESS)
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.1..=3600.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a number from 0.1 to 3600")
}

fn default_state_dir() -> Option<PathBuf> {
    let folder = |name| std::env::var_os(name).filter(|it| !it.is_empty()).map(PathBuf::from);
    let base = folder("LOCALAPPDATA").or_else(|| folder("XDG_STATE_HOME"));
    Some(
        base.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?
            .join("stackhasher-agent"),
    )
}

fn crashes_in(text: &[u8]) -> Option<Vec<u64>> {
    // The agent reads a few megabytes at a time, and divides them if they hold many crashes.
    let limits = Limits { crashes: usize::MAX, ..Limits::default() };
    match parse::read_log(text, &limits) {
        Ok(crashes) => Some(crashes.iter().map(digest).collect()),
        Err(parse::Error::Binary) => None,
        Err(_) => Some(Vec::new()),
    }
}

/// Covers what a trace itself says, but not what is gathered from the lines around it.
fn digest(crash: &Crash) -> u64 {
    let mut hasher = DefaultHasher::new();
    (&crash.reason, &crash.modules, crash.stacks().collect::<Vec<_>>()).hash(&mut hasher);
    hasher.finish()
}
