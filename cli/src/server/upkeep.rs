//! `check`, `backup` and `move`: commands that work on an installation's data directly.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use crash::counted;
use records::audit::{Findings, Problem};
use records::totals;
use store::{DataFolder, Db, relocate};

use super::backends::data_path;
use super::{BackendArgs, Backends, block_on};
use crate::config::Config;
use crate::terminal::{print, printable};

#[derive(clap::Subcommand)]
pub enum Upkeep {
    /// Verify stored files against their hashes, and counts against crashes
    Check {
        #[command(flatten)]
        backends: BackendArgs,
        /// Mend counts, labels and search, and delete what nothing refers to
        #[arg(long)]
        repair: bool,
    },
    /// Copy a data folder, even while its server runs
    #[command(
        after_help = "Example:\n  stackhasher backup --data /var/lib/stackhasher /backups/stackhasher"
    )]
    Backup {
        #[command(flatten)]
        backends: BackendArgs,
        /// Becomes a data folder. An earlier backup there is brought up to date
        destination: PathBuf,
    },
    /// Copy a stopped server's data folder to PostgreSQL, S3, or both
    #[command(after_help = "Example:
  stackhasher move --data /var/lib/stackhasher --database postgres://db/crashes --blobs s3://crashes/blobs")]
    Move(BackendArgs),
}

impl Upkeep {
    pub fn run(self, mut config: Config) -> Result<ExitCode> {
        match self {
            Self::Check { backends, repair } => {
                backends.apply_to(&mut config);
                block_on(check(config, repair))
            }
            Self::Backup { backends, destination } => {
                backends.apply_to(&mut config);
                block_on(back_up(config, destination))
            }
            Self::Move(backends) => {
                backends.apply_to(&mut config);
                block_on(move_out(config))
            }
        }
    }
}

/// A mistyped folder must not pass for an empty installation.
fn ensure_data_exists(config: &Config) -> Result<()> {
    let data = data_path(config);
    let exists = config.database.is_some() || DataFolder::has_database(data);
    ensure!(exists, "{} is not a data folder; give one with --data", data.display());
    Ok(())
}

async fn check(config: Config, repair: bool) -> Result<ExitCode> {
    ensure_data_exists(&config)?;
    let records = Backends::open_beside(&config).await?.records;
    let Findings { files, mut problems } = records.check().await?;
    let mut mended = Vec::new();
    if repair {
        records.repair(&problems).await?;
        (mended, problems) = problems.into_iter().partition(Problem::can_be_mended);
    }
    for (prefix, problems) in [("mended: ", &mended), ("", &problems)] {
        problems.iter().try_for_each(|it| print(&printable(&format!("{prefix}{it}"))))?;
    }
    let advice = match problems.iter().filter(|it| it.can_be_mended()).count() {
        _ if repair => format!(" left, {} mended", mended.len()),
        0 => String::new(),
        count => format!("; `stackhasher check --repair` mends {count}"),
    };
    let (files, left) = (counted(files as u64, "file"), counted(problems.len() as u64, "problem"));
    print(&format!("checked {files} and all counts: {left}{advice}"))?;
    Ok(if problems.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

async fn back_up(config: Config, destination: PathBuf) -> Result<ExitCode> {
    ensure_data_exists(&config)?;
    let records = Backends::open_beside(&config).await?.records;
    let (folder, backup) = (records.blobs().folder(), DataFolder::open_alone(&destination)?);
    ensure!(backup.root() != folder.root(), "the backup needs a folder of its own");
    let copied = relocate::back_up(records.db(), folder, &backup).await?;
    // What has been erased since an earlier backup goes from this one too.
    let copy = Config { data: Some(destination.clone()), ..Config::default() };
    let copy = Backends::open_beside(&copy).await?.records;
    copy.delete_all_unreferenced().await?;
    copy.db().close().await;
    println!("copied the database and {copied} new files to {}", destination.display());
    Ok(ExitCode::SUCCESS)
}

async fn move_out(mut config: Config) -> Result<ExitCode> {
    let (database, bucket) = (config.database.take(), config.blobs.take());
    ensure!(database.is_some() || bucket.is_some(), "say where to: --database, --blobs or both");
    ensure_data_exists(&config)?;
    let Backends { records, s3 } = Backends::open(&config).await?;
    records.delete_unreferenced().await?;
    if let Some(url) = bucket {
        let files = relocate::blobs_to_s3(records.blobs().folder(), &s3, &url).await?;
        println!("{files} files are in {url}");
    }
    if let Some(url) = database {
        let to = Db::postgres(&url).await?;
        let is_empty = totals::get(&to).await?.uploads == 0;
        ensure!(is_empty, "the PostgreSQL database has uploads already; give an empty one");
        println!(
            "{} rows are in PostgreSQL",
            relocate::sqlite_to_postgres(records.db(), &to).await?
        );
    }
    println!("start the server with the same flags; the data folder still has all that it had");
    Ok(ExitCode::SUCCESS)
}
