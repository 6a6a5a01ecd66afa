//! The commands that start a job on a server, and those that manage jobs.

mod follow;
mod manage;
mod wording;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use api::jobs::{Erase, Export, Import, Rebucket, Restore, Retention, Task};
use clap::{Args, Subcommand};

use crate::config::Config;
use crate::flags::Remote;
use crate::terminal::print;

#[derive(Subcommand)]
pub enum JobCommand {
    /// Take in the crashes and symbol files under an S3 prefix
    Import(ImportArgs),
    /// Bring an archive in S3 up to date with the server
    Export(ExportArgs),
    /// Rebuild crashes, buckets and triage state from an archive
    Restore(RestoreArgs),
    /// Delete local data that a policy lets go and an archive holds
    Retention(RetentionArgs),
    /// Delete one customer's data from the server and from its archives
    Erase(EraseArgs),
    /// Group the stored crashes again, under the rules in force or new ones
    Rebucket(RebucketArgs),
    /// List, follow, pause, resume or cancel the server's jobs
    Jobs(manage::JobsArgs),
}

#[derive(Args)]
struct StartArgs {
    /// Print the job's id and return at once
    #[arg(long)]
    detach: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args)]
#[command(after_help = "Examples:
  stackhasher import s3://crashes/inbox
  stackhasher import s3://crashes/inbox --pattern '{customer}/{product}/{version}/' --watch --detach")]
pub struct ImportArgs {
    #[arg(value_name = "s3://BUCKET/PREFIX")]
    url: String,
    /// Where keys, below the prefix, hold {customer}, {product}, {version}, {case} or {install_id}
    #[arg(long)]
    pattern: Option<String>,
    /// The product, where neither key nor metadata gives one
    #[arg(long)]
    product: Option<String>,
    /// The version, likewise
    #[arg(long)]
    version: Option<String>,
    /// The customer, likewise
    #[arg(long)]
    customer: Option<String>,
    /// The support case, likewise
    #[arg(long)]
    case: Option<String>,
    /// Keep importing new and changed objects until cancelled
    #[arg(long)]
    watch: bool,
    /// The pause between two listings
    #[arg(long, value_name = "SECONDS", default_value_t = 30, requires = "watch")]
    interval: u64,
    /// How many objects to download at once [default: 16]
    #[arg(long, value_name = "N")]
    concurrency: Option<usize>,
    #[command(flatten)]
    start: StartArgs,
}

#[derive(Args)]
#[command(after_help = "Examples:
  stackhasher export s3://crashes/archive
  stackhasher export s3://crashes/archive --continuous --storage-class STANDARD_IA --detach")]
pub struct ExportArgs {
    #[arg(value_name = "s3://BUCKET/PREFIX")]
    url: String,
    /// Keep exporting whatever changes until cancelled
    #[arg(long, alias = "watch")]
    continuous: bool,
    /// The pause between two segments
    #[arg(long, value_name = "SECONDS", default_value_t = 30, requires = "continuous")]
    interval: u64,
    /// The S3 storage class of the originals, such as STANDARD_IA or GLACIER_IR
    #[arg(long, value_name = "CLASS")]
    storage_class: Option<String>,
    #[command(flatten)]
    start: StartArgs,
}

#[derive(Args)]
#[command(after_help = "Examples:
  stackhasher restore s3://crashes/archive
  stackhasher restore s3://crashes/archive --dry-run")]
pub struct RestoreArgs {
    #[arg(value_name = "s3://BUCKET/PREFIX")]
    url: String,
    /// Leave the originals in the archive, to be fetched when needed
    #[arg(long)]
    warm: bool,
    /// Only check every object of the archive against its checksum
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    start: StartArgs,
}

#[derive(Args)]
#[command(after_help = "Examples:
  stackhasher retention policy.toml --dry-run
  stackhasher retention policy.toml --every 86400 --detach")]
pub struct RetentionArgs {
    /// A TOML file of rules, as in docs/archive.md
    policy: PathBuf,
    /// Only list what would go
    #[arg(long)]
    dry_run: bool,
    /// Keep applying the policy until cancelled, with this pause between rounds
    #[arg(long, value_name = "SECONDS", conflicts_with = "dry_run")]
    every: Option<u64>,
    #[command(flatten)]
    start: StartArgs,
}

#[derive(Args)]
#[command(after_help = "Examples:
  stackhasher erase --customer Acme --dry-run
  stackhasher erase --customer Acme --yes")]
pub struct EraseArgs {
    /// The name, in any letter case
    #[arg(long)]
    customer: String,
    /// Only list the uploads that would go
    #[arg(long)]
    dry_run: bool,
    /// Confirm: this cannot be undone
    #[arg(long, required_unless_present = "dry_run")]
    yes: bool,
    #[command(flatten)]
    start: StartArgs,
}

#[derive(Args)]
#[command(after_help = "Examples:
  stackhasher rebucket --rules rules.toml --dry-run
  stackhasher rebucket --rules rules.toml")]
pub struct RebucketArgs {
    /// A TOML file of grouping rules, which become the rules in force
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,
    /// Only show what would move
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    start: StartArgs,
}

pub fn run(command: JobCommand, config: &Config) -> Result<ExitCode> {
    let (start, task) = match command {
        JobCommand::Jobs(args) => return manage::run(args, config),
        JobCommand::Import(args) => {
            let ImportArgs { url, pattern, product, version, customer, case, concurrency, .. } =
                args;
            let every_seconds = args.watch.then_some(args.interval);
            let import = Import {
                url,
                pattern,
                product,
                version,
                customer,
                case,
                every_seconds,
                concurrency,
            };
            (args.start, Task::Import(import))
        }
        JobCommand::Export(ExportArgs { url, continuous, interval, storage_class, start }) => {
            let every_seconds = continuous.then_some(interval);
            (start, Task::Export(Export { url, every_seconds, storage_class }))
        }
        JobCommand::Restore(RestoreArgs { url, warm, dry_run, start }) => {
            (start, Task::Restore(Restore { url, warm, dry_run }))
        }
        JobCommand::Retention(RetentionArgs { policy, dry_run, every, start }) => {
            let retention = Retention { policy: read(&policy)?, dry_run, every_seconds: every };
            (start, Task::Retention(retention))
        }
        JobCommand::Erase(EraseArgs { customer, dry_run, start, .. }) => {
            (start, Task::Erase(Erase { customer, dry_run }))
        }
        JobCommand::Rebucket(RebucketArgs { rules, dry_run, start }) => {
            let rules = rules.as_deref().map(read).transpose()?;
            (start, Task::Rebucket(Rebucket { rules, dry_run, ..Rebucket::default() }))
        }
    };
    start.run(&task, config)
}

impl StartArgs {
    fn run(&self, task: &Task, config: &Config) -> Result<ExitCode> {
        let client = self.remote.client(config)?;
        let job = client.start_job(task)?;
        if self.detach {
            return print(&job.id).map(|()| ExitCode::SUCCESS);
        }
        eprintln!(
            "{} job {} runs on the server, and goes on if you press Ctrl-C",
            job.kind, job.id
        );
        follow::follow(&client, job)
    }
}

fn read(path: &Path) -> Result<String> {
    std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}
