//! The kinds of job: starting one, and running them all.

use std::time::Duration;

use anyhow::Result;
use bucket::service::Buckets;
use futures_util::FutureExt;
use ingest::{Import, Intake};
use serde::{Deserialize, Serialize};
use store::jobs::{self, Permanent, Run, Transfers};
use store::{Blobs, Db, S3, S3Url};
use stream::Streams;
use symbolicate::service::Symbols;
use tokio_util::sync::CancellationToken;

use crate::erase::Erase;
use crate::export::Export;
use crate::rebucket::Rebucket;
use crate::restore::Restore;
use crate::retention::Retention;

/// How long a request to start a job waits to hear from S3.
const PROBE_LIMIT: Duration = Duration::from_secs(3);

/// A job's kind and parameters, as the API takes them and the `jobs` table keeps them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Task {
    Import(Import),
    Export(Export),
    Restore(Restore),
    Retention(Retention),
    Erase(Erase),
    Rebucket(Rebucket),
}

/// Everything that jobs work with.
#[derive(Clone)]
pub struct Jobs {
    pub streams: Streams,
    pub s3: S3,
    pub blobs: Blobs,
    pub intake: Intake,
    pub symbols: Symbols,
    pub buckets: Buckets,
}

impl Task {
    fn check(&self) -> Result<()> {
        match self {
            Self::Import(import) => import.check(),
            Self::Export(export) => export.check(),
            Self::Restore(_) => Ok(()),
            Self::Retention(retention) => retention.check(),
            Self::Erase(erase) => erase.check(),
            Self::Rebucket(rebucket) => rebucket.check(),
        }
    }

    fn url(&self) -> Option<&S3Url> {
        match self {
            Self::Import(Import { url, .. })
            | Self::Export(Export { url, .. })
            | Self::Restore(Restore { url, .. }) => Some(url),
            Self::Retention(_) | Self::Erase(_) | Self::Rebucket(_) => None,
        }
    }

    fn of(run: &Run) -> Result<Self> {
        serde_json::from_value(run.job().parameters.clone()).map_err(|error| {
            Permanent(format!("the job is from a newer stackhasher, or damaged: {error}")).into()
        })
    }
}

impl Jobs {
    pub(crate) fn db(&self) -> &Db {
        self.streams.db()
    }

    /// Gives the job's id. A mistake is a [`Permanent`] error; an outage is left to the job.
    pub async fn start(&self, task: &Task) -> Result<String> {
        let mistake = |error| Permanent(format!("{error:#}"));
        task.check().map_err(mistake)?;
        if let Some(url) = task.url()
            && let Ok(Err(error)) = tokio::time::timeout(PROBE_LIMIT, self.s3.has_any(url)).await
            && jobs::is_permanent(&error)
        {
            return Err(mistake(error).into());
        }
        let parameters = serde_json::to_value(task)?;
        jobs::create(self.db(), parameters["kind"].as_str().unwrap_or_default(), &parameters).await
    }

    /// Runs this process's share of the jobs until `shutdown`.
    pub async fn run(self, shutdown: CancellationToken) {
        let (db, cleaner) = (self.db().clone(), self.clone());
        let perform = move |run| self.clone().perform(run).boxed();
        jobs::work(db, perform, move |run| cleaner.clone().clean_up(run).boxed(), shutdown).await
    }

    async fn perform(self, run: Run) -> Result<()> {
        let transfers = self.transfers(&run);
        match Task::of(&run)? {
            Task::Import(import) => import.run(transfers, self.intake, self.symbols).boxed().await,
            Task::Export(export) => export.run(&self, transfers).boxed().await,
            Task::Restore(restore) => restore.run(&self, transfers).boxed().await,
            Task::Retention(retention) => retention.run(transfers).boxed().await,
            Task::Erase(erase) => erase.run(&self, transfers).boxed().await,
            Task::Rebucket(rebucket) => rebucket.run(&self.buckets, &run).boxed().await,
        }
    }

    async fn clean_up(self, run: Run) -> Result<()> {
        let transfers = self.transfers(&run);
        transfers.discard_partial_downloads().await;
        match Task::of(&run)? {
            Task::Export(export) => export.clean_up(transfers).await,
            Task::Retention(_) => Retention::clean_up(&run).await,
            _ => Ok(()),
        }
    }

    fn transfers(&self, run: &Run) -> Transfers {
        Transfers { run: run.clone(), s3: self.s3.clone(), blobs: self.blobs.clone() }
    }
}
