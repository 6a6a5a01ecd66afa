//! Verifying everything that is derived against what it is derived from, and mending it.

mod files;
mod rows;

use std::fmt;

use anyhow::Result;
use crash::{BlobHash, BucketId, CrashId, UploadId};

use crate::{Records, erasure};

/// Something that cannot be so in a sound installation.
#[derive(Clone, Debug, PartialEq)]
pub enum Problem {
    /// In SQLite's words.
    DamagedDatabase(String),
    UploadCount {
        counted: i64,
        stored: i64,
    },
    BucketCount(BucketId),
    /// The list of missing symbols does not add up to the crashes that lack them.
    MissingSymbolCounts,
    Misplaced(CrashId),
    Unplaced(UploadId),
    /// A report, or a document, belongs to an upload that is gone or does not have the crash.
    Dangling(CrashId),
    Orphaned(CrashId),
    Mislabelled(CrashId),
    /// A signature, and a crash whose frames it could be found by.
    Unsearchable(BucketId, CrashId),
    Unreferenced(BlobHash),
    /// With the file's name.
    Missing(BlobHash, String),
    Altered(BlobHash, String),
}

#[derive(Default)]
pub struct Findings {
    /// How many were compared with their hashes.
    pub files: usize,
    pub problems: Vec<Problem>,
}

impl Problem {
    /// The rest take a backup, or the file being sent again.
    pub fn can_be_mended(&self) -> bool {
        !matches!(self, Self::DamagedDatabase(_) | Self::Missing(..) | Self::Altered(..))
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::DamagedDatabase(how) => write!(f, "the database is damaged: {how}"),
            Self::UploadCount { counted, stored } => {
                write!(f, "{counted} uploads are counted, but {stored} are stored")
            }
            Self::BucketCount(id) => {
                write!(f, "bucket {id} has a count that differs from its crashes")
            }
            Self::MissingSymbolCounts => {
                write!(f, "the counts of missing symbols differ from the crashes")
            }
            Self::Misplaced(id) => {
                write!(f, "crash {id} is in a bucket that is missing or merged away")
            }
            Self::Unplaced(id) => {
                write!(f, "upload {id} is done, but one of its crashes is in no bucket")
            }
            Self::Dangling(id) => {
                write!(f, "crash {id} has details from an upload that does not have it")
            }
            Self::Orphaned(id) => write!(f, "crash {id} is stored, but no upload has it"),
            Self::Mislabelled(id) => write!(f, "crash {id} has labels that are not its uploads'"),
            Self::Unsearchable(key, _) => {
                write!(f, "signature {key} cannot be found by its frames")
            }
            Self::Unreferenced(blob) => write!(f, "nothing refers to the stored file {blob}"),
            Self::Missing(blob, name) => write!(f, "the file {name} (blob {blob}) is missing"),
            Self::Altered(blob, name) => {
                write!(f, "the file {name} (blob {blob}) does not match its hash")
            }
        }
    }
}

impl Records {
    /// Changes nothing, and may run beside a server.
    pub async fn check(&self) -> Result<Findings> {
        let damage = self.db().damage().await?.into_iter().map(Problem::DamagedDatabase);
        let mut findings = Findings { files: 0, problems: damage.collect() };
        findings.problems.extend(self.check_rows().await?);
        self.verify_files(&mut findings).await?;
        findings
            .problems
            .extend(self.unreferenced_files().await?.into_iter().map(Problem::Unreferenced));
        Ok(findings)
    }

    /// Mends those that can be, in short transactions, and finishes the erasures of earlier
    /// releases. It may run beside a server, which waits only while SQLite's file is rewritten.
    pub async fn repair(&self, problems: &[Problem]) -> Result<()> {
        let is_damaged = |problem| matches!(problem, &Problem::DamagedDatabase(_));
        anyhow::ensure!(
            !problems.iter().any(is_damaged),
            "the database is damaged, so nothing was changed; go back to a backup"
        );
        self.repair_rows(problems).await?;
        let strays = problems.iter().filter_map(|problem| match problem {
            Problem::Unreferenced(blob) => Some(blob.clone()),
            _ => None,
        });
        self.release_unreferenced(&Vec::from_iter(strays)).await?;
        self.delete_unreferenced().await?;
        for customer in erasure::remembered(self.db()).await? {
            self.forget_traces(&customer).await?;
        }
        self.rewrite_database().await
    }
}
