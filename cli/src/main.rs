//! The `stackhasher` binary: flags, configuration and wiring.
//!
//! Each command has a module of its name; those that open a server's data are in `server`, and
//! those that start a job in `jobs`. They share `config`, `flags`, `inputs` and `terminal`, none of
//! which knows a command. Without the `server` feature only the commands for a customer's machine
//! are built.

mod agent;
mod analyze;
mod config;
mod extract;
mod flags;
mod inputs;
mod jobs;
mod logging;
#[cfg(feature = "server")]
mod server;
#[cfg(feature = "server")]
mod server_settings;
#[cfg(feature = "server")]
mod symbols;
mod terminal;
mod upload;
mod uploads;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use config::Config;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const EXAMPLES: &str = "Examples:
  stackhasher demo
  stackhasher analyze --symbols build/ crash.dmp
  stackhasher serve --data /var/lib/stackhasher
  stackhasher upload --customer Acme --case 1042 support-bundle.zip

A setting comes from a flag, else from STACKHASHER_*, else from the --config file.";

/// Turns crash dumps and logs into symbolicated stacks, grouped by bug and by component.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
struct Cli {
    /// A TOML file of settings
    #[arg(long, global = true, env = "STACKHASHER_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// How log lines are written [default: text]
    #[arg(long, global = true, env = "STACKHASHER_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<logging::Format>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show the web app on a temporary folder, with sample crashes
    #[cfg(feature = "server")]
    Demo(server::demo::DemoArgs),
    /// Print the crashes in dumps, logs and bundles, without a server
    Analyze(analyze::AnalyzeArgs),
    /// Print a dump's stacks as a small text that holds no memory
    Extract(extract::ExtractArgs),
    /// Watch crash folders, and send each crash to a server
    Agent(agent::AgentArgs),
    /// Run the server
    #[cfg(feature = "server")]
    Serve(Box<server::ServeArgs>),
    /// Send symbols to a server, and list those that it lacks
    #[cfg(feature = "server")]
    Symbols(symbols::SymbolsArgs),
    /// Create, list and revoke access tokens
    #[cfg(feature = "server")]
    Token(server::token::TokenArgs),
    /// Send dumps, logs and bundles to a server, and print whether each crash is known
    Upload(upload::UploadArgs),
    /// List a server's uploads, correct their labels, and delete them
    Uploads(uploads::UploadsArgs),
    /// Rename a customer, or merge one into another
    Customers(uploads::CustomersArgs),
    #[cfg(feature = "server")]
    #[command(flatten)]
    Upkeep(server::upkeep::Upkeep),
    /// Read files for the server that started this process
    #[cfg(feature = "server")]
    #[command(hide = true)]
    Worker,
    #[command(flatten)]
    Job(Box<jobs::JobCommand>),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

fn main() -> ExitCode {
    const USAGE: u8 = 2;
    let cli = Cli::parse();
    let (outcome, failure) = match Config::load(cli.config.as_deref()) {
        Ok(config) => (run(cli, config), ExitCode::FAILURE),
        Err(error) => (Err(error), ExitCode::from(USAGE)),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("stackhasher: {error:#}");
        failure
    })
}

fn run(cli: Cli, config: Config) -> Result<ExitCode> {
    logging::start(cli.log_format.unwrap_or(config.log_format))?;
    #[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds far sooner")]
    rustls::crypto::ring::default_provider().install_default().ok();
    match cli.command {
        Command::Analyze(args) => analyze::run(args, &config),
        #[cfg(feature = "server")]
        Command::Demo(args) => server::demo::run(args),
        #[cfg(feature = "server")]
        Command::Upkeep(command) => command.run(config),
        #[cfg(feature = "server")]
        Command::Serve(args) => server::serve(*args, config),
        #[cfg(feature = "server")]
        Command::Token(args) => server::token::run(args, config),
        Command::Extract(args) => extract::run(args, &config),
        Command::Agent(args) => agent::run(args, &config),
        Command::Upload(args) => upload::run(args, &config),
        Command::Uploads(args) => uploads::run(args, &config),
        Command::Customers(args) => uploads::run_customers(args, &config),
        #[cfg(feature = "server")]
        Command::Symbols(args) => symbols::run(args, &config),
        #[cfg(feature = "server")]
        Command::Worker => symbolicate::service::run_worker().map(|()| ExitCode::SUCCESS),
        Command::Job(command) => jobs::run(*command, &config),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "stackhasher", &mut script);
            std::io::Write::write_all(&mut std::io::stdout(), &script)?;
            Ok(ExitCode::SUCCESS)
        }
    }
}
