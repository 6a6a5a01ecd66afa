//! `check`, `backup` and `move`: commands that work on an installation's data directly.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use store::{DataFolder, Db, relocate};

use super::backends::data_path;
use super::{BackendArgs, Backends, block_on};
use crate::config::Config;

#[derive(clap::Subcommand)]
pub enum Upkeep {
    /// Verify stored files against their hashes, and counts against crashes
    Check(BackendArgs),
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
            Self::Check(backends) => {
                backends.apply_to(&mut config);
                block_on(check(config))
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

async fn check(config: Config) -> Result<ExitCode> {
    ensure_data_exists(&config)?;
    let Backends { db, blobs, .. } = Backends::open_beside(&config).await?;
    let findings = archive::check(&db, &blobs).await?;
    for problem in &findings.problems {
        println!("{}", crate::terminal::printable(problem));
    }
    println!(
        "checked {} and all counts: {}",
        crash::counted(findings.files as u64, "file"),
        crash::counted(findings.problems.len() as u64, "problem")
    );
    Ok(if findings.problems.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

async fn back_up(config: Config, destination: PathBuf) -> Result<ExitCode> {
    ensure_data_exists(&config)?;
    let Backends { db, blobs, .. } = Backends::open_beside(&config).await?;
    let backup = DataFolder::open_alone(&destination)?;
    ensure!(backup.root() != blobs.folder().root(), "the backup needs a folder of its own");
    let copied = relocate::back_up(&db, &blobs, &backup).await?;
    println!("copied the database and {copied} new files to {}", destination.display());
    Ok(ExitCode::SUCCESS)
}

async fn move_out(mut config: Config) -> Result<ExitCode> {
    let (database, bucket) = (config.database.take(), config.blobs.take());
    ensure!(database.is_some() || bucket.is_some(), "say where to: --database, --blobs or both");
    ensure_data_exists(&config)?;
    let Backends { db, blobs, s3, .. } = Backends::open(&config).await?;
    if let Some(url) = bucket {
        println!("{} files are in {url}", relocate::blobs_to_s3(&blobs, &s3, &url).await?);
    }
    if let Some(url) = database {
        let rows = relocate::sqlite_to_postgres(&db, &Db::postgres(&url).await?).await?;
        println!("{rows} rows are in PostgreSQL");
    }
    println!("start the server with the same flags; the data folder is as it was");
    Ok(ExitCode::SUCCESS)
}
