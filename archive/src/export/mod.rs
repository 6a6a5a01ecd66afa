//! The export job: bringing an archive up to date, once or for good.
//!
//! Events only say where to look. What is written is the present state in SQL, where it differs
//! from the archive's newest line, so a repeated event or a repeated run writes nothing.

mod crashes;
mod originals;
mod records;
mod segment;

use std::time::Duration;

use anyhow::{Result, ensure};
use aws_sdk_s3::types::StorageClass;
use crash::{BucketId, PROCESSED, Processed, counted};
pub use crashes::Placed;
pub use records::archived;
use segment::Changes;
use serde::{Deserialize, Serialize};
use store::jobs::{State, Step, Transfers};
use store::{S3Url, sql};
use stream::{Reader, Share};

use crate::Jobs;
use crate::destination::Archive;
use crate::scan::{PAGE, UploadScan};
use crate::writer::Writer;

const PIPELINE_POLL: Duration = Duration::from_millis(200);

/// The parameters of an export.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Export {
    pub url: S3Url,
    /// Keeps exporting, with this long between segments.
    pub every_seconds: Option<u64>,
    /// For the originals. The lines stay where they can be queried.
    pub storage_class: Option<String>,
}

struct Exporter {
    archive: Archive,
    class: Option<StorageClass>,
}

impl Export {
    pub fn check(&self) -> Result<()> {
        ensure!(self.every_seconds != Some(0), "`every_seconds` must be at least 1");
        if let Some(class) = self.class() {
            let known = StorageClass::values();
            let list = known.join(", ");
            ensure!(known.contains(&class.as_str()), "the storage class {class} is none of {list}");
        }
        Ok(())
    }

    pub async fn run(self, jobs: &Jobs, transfers: Transfers) -> Result<()> {
        let exporter =
            Exporter { archive: Archive::new(&self.url, transfers), class: self.class() };
        match self.every_seconds {
            Some(seconds) => exporter.follow(jobs, Duration::from_secs(seconds)).await,
            None => {
                exporter.wait_for_pipeline().await?;
                exporter.export_everything().await?;
                exporter.summarize().await
            }
        }
    }

    /// Lets the stream be truncated again, and leaves nothing half written.
    pub async fn clean_up(self, transfers: Transfers) -> Result<()> {
        let archive = Archive::new(&self.url, transfers);
        if self.every_seconds.is_some() {
            let mut tx = archive.db().begin().await?;
            Reader::remove(&mut tx, &archive.consumer()).await?;
            tx.commit().await?;
        }
        if archive.run().job().state == State::Cancelled {
            Writer::open(&archive).await?.abort_unfinished_uploads().await?.finish().await?;
        }
        Ok(())
    }

    fn class(&self) -> Option<StorageClass> {
        Some(self.storage_class.as_ref()?.to_uppercase().as_str().into())
    }
}

impl Exporter {
    /// Until the uploads that are here now have their crashes, and late symbols have been applied.
    async fn wait_for_pipeline(&self) -> Result<()> {
        let (started, mut shown) = (store::now(), false);
        let busy = sql("SELECT EXISTS (SELECT 1 FROM repairs)
             OR EXISTS (SELECT 1 FROM uploads WHERE state = 'queued' AND received_at <= ?)");
        while busy.clone().bind(started).one(self.archive.db()).await? {
            if !std::mem::replace(&mut shown, true) {
                self.archive.run().set_waiting("waiting for queued uploads to be analysed").await?;
            }
            tokio::time::sleep(PIPELINE_POLL).await;
        }
        Ok(())
    }

    async fn follow(&self, jobs: &Jobs, interval: Duration) -> Result<()> {
        let mut reader = Reader::new(&jobs.streams, PROCESSED, &self.archive.consumer())?;
        loop {
            let mut behind = false;
            if let Some(batch) = reader.poll::<Processed>(Share::ALL, PAGE).await? {
                if batch.gap {
                    self.export_everything().await?;
                } else if !batch.events.is_empty() {
                    self.export(Changes::of(&batch.events)).await?;
                }
                let mut tx = self.archive.db().begin().await?;
                self.archive.run().save(&mut tx, Step::default()).await?;
                if batch.save(&mut tx).await? {
                    tx.commit().await?;
                }
                // A batch is shared out among the shards, so it is seldom full.
                behind = batch.events.is_empty() || batch.events.len() >= PAGE / 8;
            }
            if !behind {
                self.export_symbols_and_rules().await?;
                self.archive.run().rest(interval).await?;
            }
        }
    }

    /// Goes through all of SQL. Its three scans advance together, so a small export is one segment.
    async fn export_everything(&self) -> Result<()> {
        let (db, run) = (self.archive.db(), self.archive.run());
        // Learns what the archive holds, for the estimate.
        Writer::open(&self.archive).await?.finish().await?;
        self.estimate().await?;
        let (mut uploads, mut last_bucket) = (UploadScan::new(), BucketId::default());
        let mut last_symbols = String::new();
        loop {
            let page = uploads.next(db).await?.unwrap_or_default();
            let buckets = sql("SELECT id FROM buckets WHERE id > ? ORDER BY id LIMIT ?");
            let buckets: Vec<BucketId> = buckets.bind(&last_bucket).bind(PAGE).all(db).await?;
            let symbols = records::new_symbols(&self.archive, &mut last_symbols).await?;
            // Uploads that keep arriving must not keep the scan going.
            let last = page.len() < PAGE && buckets.len() < PAGE && symbols.len() < PAGE;
            last_bucket = buckets.last().cloned().unwrap_or(last_bucket);
            let uploads = page.into_iter().map(|record| record.upload.id).collect();
            self.export(Changes { uploads, buckets, symbols }).await?;
            if last {
                break;
            }
        }
        Writer::open(&self.archive).await?.abort_unfinished_uploads().await?.finish().await?;
        run.clear_totals().await
    }

    async fn summarize(&self) -> Result<()> {
        let count = sql("SELECT COUNT(*) FROM archived_records
             WHERE archive_id = ? AND record LIKE 'crashes/%'");
        let crashes: u64 = count.bind(&self.archive.id).one(self.archive.db()).await?;
        self.archive
            .run()
            .summarize(format!("the archive holds {}", counted(crashes, "crash")))
            .await
    }

    /// These have no events on the stream.
    async fn export_symbols_and_rules(&self) -> Result<()> {
        let symbols = records::new_symbols(&self.archive, &mut String::new()).await?;
        if symbols.is_empty() && records::new_rules(&self.archive).await?.is_empty() {
            return Ok(());
        }
        self.export(Changes { symbols, ..Changes::default() }).await
    }
}
