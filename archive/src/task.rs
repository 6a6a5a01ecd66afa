//! The kinds of job: starting one, and running them all.

use std::time::Duration;

use anyhow::Result;
use bucket::service::Buckets;
use futures_util::FutureExt;
use ingest::{Intake, import};
use records::Records;
use records::uploads::UploadRecord;
use store::jobs::{self, Permanent, Run, Transfers};
use store::{S3, S3Url};
use symbolicate::service::Symbols;
use tokio_util::sync::CancellationToken;

use crate::{erase, export, rebucket, restore, retention};

/// How long a request to start a job waits to hear from S3.
const PROBE_LIMIT: Duration = Duration::from_secs(3);

/// A job's kind and parameters, as the API takes them and the `jobs` table keeps them.
pub type Task = api::jobs::Task<S3Url>;

/// Everything that jobs work with.
#[derive(Clone)]
pub struct Jobs {
    pub records: Records,
    pub s3: S3,
    pub intake: Intake,
    pub symbols: Symbols,
    pub buckets: Buckets,
}

fn check(task: &Task) -> Result<()> {
    match task {
        Task::Import(it) => import::check(it),
        Task::Export(it) => export::check(it),
        Task::Restore(_) => Ok(()),
        Task::Retention(it) => retention::check(it),
        Task::Erase(it) => erase::check(it),
        Task::Rebucket(it) => rebucket::check(it),
    }
}

fn url_of(task: &Task) -> Option<&S3Url> {
    match task {
        Task::Import(it) => Some(&it.url),
        Task::Export(it) => Some(&it.url),
        Task::Restore(it) => Some(&it.url),
        Task::Retention(_) | Task::Erase(_) | Task::Rebucket(_) => None,
    }
}

fn task_of(run: &Run) -> Result<Task> {
    serde_json::from_value(run.job().parameters.clone()).map_err(|error| {
        Permanent(format!("the job is from a newer stackhasher, or damaged: {error}")).into()
    })
}

fn fill_labels(buckets: Buckets) -> import::FillLabels {
    Box::new(move |offers| {
        let buckets = buckets.clone();
        Box::pin(async move {
            let filled = |it: &UploadRecord| it.labels_filled_from(&offers[&it.upload.id]);
            buckets.correct(offers.keys().cloned().collect(), "import", filled).await
        })
    })
}

impl Jobs {
    /// Gives the job's id. A mistake is a [`Permanent`] error; an outage is left to the job.
    pub async fn start(&self, task: &Task) -> Result<String> {
        let mistake = |error| Permanent(format!("{error:#}"));
        check(task).map_err(mistake)?;
        if let Some(url) = url_of(task)
            && let Ok(Err(error)) = tokio::time::timeout(PROBE_LIMIT, self.s3.has_any(url)).await
            && jobs::is_permanent(&error)
        {
            return Err(mistake(error).into());
        }
        jobs::create(self.records.db(), task.kind(), &serde_json::to_value(task)?).await
    }

    /// Runs this process's share of the jobs until `shutdown`.
    pub async fn run(self, shutdown: CancellationToken) {
        let (db, cleaner) = (self.records.db().clone(), self.clone());
        let perform = move |run| self.clone().perform(run).boxed();
        jobs::work(db, perform, move |run| cleaner.clone().clean_up(run).boxed(), shutdown).await
    }

    async fn perform(self, run: Run) -> Result<()> {
        let transfers = self.transfers(&run);
        let Self { records, intake, symbols, buckets, .. } = self;
        match task_of(&run)? {
            Task::Import(it) => {
                import::run(it, transfers, intake, symbols, fill_labels(buckets)).boxed().await
            }
            Task::Export(it) => export::run(it, records, transfers).boxed().await,
            Task::Restore(it) => {
                restore::run(it, records, symbols, buckets, transfers).boxed().await
            }
            Task::Retention(it) => retention::run(it, &records, transfers).boxed().await,
            Task::Erase(it) => erase::run(it, &records, transfers).boxed().await,
            Task::Rebucket(it) => rebucket::run(it, &buckets, &run).boxed().await,
        }
    }

    async fn clean_up(self, run: Run) -> Result<()> {
        let transfers = self.transfers(&run);
        transfers.discard_partial_downloads().await;
        match task_of(&run)? {
            Task::Export(it) => export::clean_up(it, transfers).await,
            _ => Ok(()),
        }
    }

    fn transfers(&self, run: &Run) -> Transfers {
        Transfers { run: run.clone(), s3: self.s3.clone(), blobs: self.records.blobs().clone() }
    }
}
