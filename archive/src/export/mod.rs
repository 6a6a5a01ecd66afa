//! The export job: bringing an archive up to date, once or for good.
//!
//! Events only say where to look. What is written is the present state in SQL, where it differs
//! from the archive's newest line, so a repeated event or a repeated run writes nothing.

mod crashes;
mod lines;
mod originals;
mod segment;

use std::time::Duration;

use anyhow::{Result, ensure};
use aws_sdk_s3::types::StorageClass;
use crash::{BucketId, PROCESSED, Processed, counted};
use records::uploads::Scan;
use records::{Records, buckets, totals};
use segment::Changes;
use store::S3Url;
use store::jobs::{State, Step, Transfers};
use stream::{Reader, Share};

use crate::destination::Archive;
use crate::purge::purge;
use crate::writer::Writer;

const PAGE: usize = Scan::PAGE;

type Export = api::jobs::Export<S3Url>;

struct Exporter {
    records: Records,
    archive: Archive,
    class: Option<StorageClass>,
}

pub fn check(export: &Export) -> Result<()> {
    ensure!(export.every_seconds != Some(0), "`every_seconds` must be at least 1");
    if let Some(class) = class(export) {
        let known = StorageClass::values();
        let list = known.join(", ");
        ensure!(known.contains(&class.as_str()), "the storage class {class} is none of {list}");
    }
    Ok(())
}

pub async fn run(export: Export, records: Records, transfers: Transfers) -> Result<()> {
    let (archive, class) = (Archive::new(&export.url, transfers), class(&export));
    let exporter = Exporter { records, archive, class };
    match export.every_seconds {
        Some(seconds) => exporter.follow(Duration::from_secs(seconds)).await,
        None => {
            exporter.wait_for_pipeline().await?;
            exporter.export_everything().await?;
            exporter.purge_removed().await?;
            exporter.summarize().await
        }
    }
}

/// Lets the stream be truncated again, and leaves nothing half written.
pub async fn clean_up(export: Export, transfers: Transfers) -> Result<()> {
    let archive = Archive::new(&export.url, transfers);
    if export.every_seconds.is_some() {
        let mut tx = archive.db().begin().await?;
        Reader::remove(&mut tx, &archive.consumer()).await?;
        tx.commit().await?;
    }
    if archive.run().job().state == State::Cancelled {
        Writer::open(&archive).await?.abort_unfinished_uploads().await?.finish().await?;
    }
    Ok(())
}

fn class(export: &Export) -> Option<StorageClass> {
    Some(export.storage_class.as_ref()?.to_uppercase().as_str().into())
}

impl Exporter {
    /// Until the uploads that are here now have their crashes, and late symbols have been applied.
    async fn wait_for_pipeline(&self) -> Result<()> {
        let (started, cause) = (store::now(), "waiting for queued uploads to be analysed");
        self.archive.run().wait_while(cause, || totals::is_busy(self.archive.db(), started)).await
    }

    /// An erasure does this itself, once it has removed all.
    async fn purge_removed(&self) -> Result<()> {
        if !self.archive.holdings.removed_uploads().await?.is_empty()
            && !store::jobs::is_any_running(self.archive.db(), "erase").await?
        {
            purge(&self.archive, None).await?;
        }
        Ok(())
    }

    async fn follow(&self, interval: Duration) -> Result<()> {
        let mut reader = Reader::new(self.records.streams(), PROCESSED, &self.archive.consumer())?;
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
                self.purge_removed().await?;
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
        let (mut uploads, mut last_bucket) = (Scan::all(), BucketId::default());
        let mut last_symbols = String::new();
        loop {
            let page = uploads.next(db).await?.unwrap_or_default();
            let buckets = buckets::ids_after(db, &last_bucket, PAGE).await?;
            let symbols = lines::new_symbols(&self.archive, &mut last_symbols).await?;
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
        let crashes = self.archive.holdings.count_crashes().await?;
        self.archive
            .run()
            .summarize(format!("the archive holds {}", counted(crashes, "crash")))
            .await
    }

    /// These have no events on the stream.
    async fn export_symbols_and_rules(&self) -> Result<()> {
        let symbols = lines::new_symbols(&self.archive, &mut String::new()).await?;
        if symbols.is_empty() && lines::new_rules(&self.archive).await?.is_empty() {
            return Ok(());
        }
        self.export(Changes { symbols, ..Changes::default() }).await
    }
}
