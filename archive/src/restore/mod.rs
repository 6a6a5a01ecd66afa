//! The restore job: an archive's contents, added to whatever the server has.
//!
//! Files are read newest first, and a line never replaces something newer. So each step can be
//! repeated, and so can the whole. Originals come last, so that the charts are back long before.

mod buckets;
mod symbols;
mod uploads;

use anyhow::{Context, Result};
use bucket::service::Buckets;
use crash::counted;
use futures_util::stream::{StreamExt, TryStreamExt, iter};
use records::{Records, originals, totals};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use store::S3Url;
use store::jobs::{Permanent, Step, Transfers};
use symbolicate::service::Symbols;

use crate::CONCURRENCY;
use crate::destination::Archive;
use crate::format::{HEAD, Link, Object, Table, digest};

type Restore = api::jobs::Restore<S3Url>;

#[derive(Clone, Copy, Serialize)]
enum Pass {
    Rules,
    Symbols,
    Buckets,
    /// Apart from `Buckets`, since a merge needs both of its buckets.
    Triage,
    Uploads,
    Crashes,
    Check,
}

const PASSES: [(Pass, Table); 6] = [
    (Pass::Rules, Table::Rules),
    (Pass::Symbols, Table::Symbols),
    (Pass::Buckets, Table::Buckets),
    (Pass::Triage, Table::Buckets),
    (Pass::Uploads, Table::Uploads),
    (Pass::Crashes, Table::Crashes),
];

#[derive(Default, Serialize, Deserialize)]
struct Checkpoint {
    /// The digest of the files to read. If the archive has changed, the restore starts over.
    plan: String,
    files_done: usize,
}

struct Restorer {
    restore: Restore,
    archive: Archive,
    records: Records,
    symbols: Symbols,
    buckets: Buckets,
}

pub async fn run(
    restore: Restore,
    records: Records,
    symbols: Symbols,
    buckets: Buckets,
    transfers: Transfers,
) -> Result<()> {
    // It must not bring back what an erasure is taking out of the archive.
    transfers.run.wait_for_earlier("erase").await?;
    let (archive, dry_run) = (Archive::new(&restore.url, transfers), restore.dry_run);
    let missing = format!("there is no archive: {} is missing", archive.url.join(HEAD));
    let head = archive.head().await?.ok_or(Permanent(missing))?;
    let restorer = Restorer { restore, archive, records, symbols, buckets };
    let plan = restorer.plan(&head).await?;
    restorer.restore_files(&plan).await?;
    if restorer.wants_originals() {
        restorer.restore_originals(&head).await?;
    }
    let summary = if dry_run {
        format!("checked {}", counted(head.segment, "segment"))
    } else {
        // Such as those whose crashes' lines are damaged.
        restorer.records.rework_unplaced().await?;
        restorer.records.look_for_old_reports().await?;
        restorer.buckets.adopt_old_fixes().await?;
        let totals = totals::get(restorer.records.db()).await?;
        let (crashes, buckets) = (totals.crashes as u64, totals.buckets as u64);
        format!("the server has {} in {}", counted(crashes, "crash"), counted(buckets, "bucket"))
    };
    restorer.archive.run().summarize(summary).await
}

impl Restorer {
    fn wants_originals(&self) -> bool {
        self.restore.dry_run || !self.restore.warm
    }

    /// Reads the manifests. From then on, any original can be fetched from the archive.
    async fn plan(&self, head: &Link) -> Result<Vec<(Pass, Object)>> {
        let archive = &self.archive;
        let (mut walk, mut files, mut originals) = (archive.walk(head), Vec::new(), (0, 0));
        while let Some(manifest) = walk.next().await? {
            if !self.restore.dry_run {
                archive.holdings.register().await?;
                let mut tx = archive.db().begin().await?;
                archive.run().save(&mut tx, Step::default()).await?;
                archive.remember(&mut tx, &manifest.originals).await?;
                tx.commit().await?;
            }
            if self.wants_originals() {
                originals = manifest.originals.iter().fold(originals, add_to_totals);
            }
            files.extend(manifest.files);
        }
        files.sort_by_key(|file| std::cmp::Reverse(file.place().1));
        let mut plan = Vec::new();
        for (pass, table) in PASSES {
            let pass = if self.restore.dry_run { Pass::Check } else { pass };
            plan.extend(files.iter().filter(|file| file.is_in(table)).map(|it| (pass, it.clone())));
        }
        let (objects, bytes) = plan.iter().map(|(_, file)| file).fold(originals, add_to_totals);
        archive.run().set_totals(objects, bytes).await.map(|()| plan)
    }

    async fn restore_files(&self, plan: &[(Pass, Object)]) -> Result<()> {
        let run = self.archive.run();
        let (mut checkpoint, digest) = (run.checkpoint::<Checkpoint>().await?, digest(&plan)?);
        if checkpoint.plan != digest || self.restore.dry_run {
            run.forget_progress().await?;
            checkpoint = Checkpoint { plan: digest, files_done: 0 };
        }
        while let Some((pass, file)) = plan.get(checkpoint.files_done) {
            let outcome = self.restore_file(*pass, file).await;
            let step = match self.archive.or_report(&file.path, outcome).await? {
                Some(()) => Step { objects: 1, bytes: file.size, ..Step::default() },
                None => Step::default(),
            };
            checkpoint.files_done += 1;
            let mut tx = run.db().begin().await?;
            run.save(&mut tx, step).await?;
            run.set_checkpoint(&mut tx, &checkpoint).await?;
            tx.commit().await?;
        }
        Ok(())
    }

    async fn restore_file(&self, pass: Pass, file: &Object) -> Result<()> {
        let Self { archive, records, symbols, buckets, .. } = self;
        let mut lines = archive.lines(file).await?;
        macro_rules! each_chunk {
            ($chunk:pat => $restore:expr) => {
                while let Some($chunk) = lines.chunk()? {
                    $restore.await?;
                }
            };
        }
        match pass {
            Pass::Rules => each_chunk!(chunk => buckets::restore_rules(records, chunk)),
            Pass::Symbols => each_chunk!(chunk => symbols::restore(symbols, archive, chunk)),
            Pass::Buckets => each_chunk!(chunk => buckets::restore(records, chunk)),
            Pass::Triage => each_chunk!(chunk => buckets::restore_triage(records, buckets, chunk)),
            Pass::Uploads => each_chunk!(chunk => uploads::restore(records, archive, chunk)),
            Pass::Crashes => each_chunk!(chunk => uploads::restore_crashes(records, chunk)),
            Pass::Check => while lines.chunk::<IgnoredAny>()?.is_some() {},
        }
        Ok(())
    }

    /// What is local already is skipped, so this needs no checkpoint.
    async fn restore_originals(&self, head: &Link) -> Result<()> {
        let mut walk = self.archive.walk(head);
        while let Some(mut manifest) = walk.next().await? {
            if !self.restore.dry_run {
                let blobs = Vec::from_iter(manifest.originals.iter().map(|it| &it.blake3));
                let needed = originals::referenced(self.records.db(), blobs).await?;
                manifest.originals.retain(|original| needed.contains(&original.blake3));
            }
            let restores = iter(manifest.originals).map(|original| async move {
                let outcome = self.restore_original(&original).await;
                self.archive.or_report(&original.path, outcome).await.map(drop)
            });
            restores.buffer_unordered(CONCURRENCY).try_collect::<()>().await?;
        }
        Ok(())
    }

    async fn restore_original(&self, original: &Object) -> Result<()> {
        let (blobs, dry_run) = (self.records.blobs(), self.restore.dry_run);
        if !dry_run && blobs.contains(&original.blake3).await? {
            return Ok(());
        }
        let (blob, file) = self.archive.fetch(original).await?;
        if !dry_run {
            blobs.put_finished(blob, file).await.context("cannot store an original")?;
        }
        self.archive
            .run()
            .report(Step { objects: 1, bytes: original.size, ..Step::default() })
            .await
    }
}

fn add_to_totals((objects, bytes): (u64, u64), object: &Object) -> (u64, u64) {
    (objects + 1, bytes.saturating_add(object.size))
}
