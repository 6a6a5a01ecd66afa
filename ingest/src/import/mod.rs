//! The import job: everything under an S3 prefix that has not been taken before.
//!
//! A position in the listing would miss keys that are added before it. So each pass lists the
//! whole prefix, and what is known is skipped.

mod labels;
mod object;
mod pattern;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use anyhow::{Result, ensure};
pub use labels::FillLabels;
use object::Taken;
use pattern::KeyPattern;
use records::imports;
use store::jobs::{Note, Step, Transfers};
use store::{Listed, S3Url};
use symbolicate::service::Symbols;
use tokio::task::JoinSet;

use crate::{Intake, intake};

const DEFAULT_CONCURRENCY: usize = 16;
const MOST_CONCURRENCY: usize = 256;

type Import = api::jobs::Import<S3Url>;

struct Importer {
    import: Import,
    pattern: KeyPattern,
    transfers: Transfers,
    intake: Intake,
    symbols: Symbols,
    fill: FillLabels,
    /// How many uploads of earlier imports have gained labels.
    filled: AtomicU64,
}

type Downloads = JoinSet<(Listed, Result<Taken>)>;

/// Fails on a mistake in the parameters.
pub fn check(import: &Import) -> Result<()> {
    let sensible = import.concurrency.is_none_or(|it| (1..=MOST_CONCURRENCY).contains(&it));
    ensure!(sensible, "`concurrency` must be from 1 to {MOST_CONCURRENCY}");
    ensure!(import.every_seconds != Some(0), "`every_seconds` must be at least 1");
    key_pattern(import).map(drop)
}

/// Does the job.
pub async fn run(
    import: Import,
    transfers: Transfers,
    intake: Intake,
    symbols: Symbols,
    fill: FillLabels,
) -> Result<()> {
    let (pattern, run) = (key_pattern(&import)?, transfers.run.clone());
    let filled = AtomicU64::default();
    let importer = Arc::new(Importer { import, pattern, transfers, intake, symbols, fill, filled });
    let Some(seconds) = importer.import.every_seconds else {
        let prefix = importer.prefix().await?;
        // In a task of its own, since both write to SQL and one must not wait on the other.
        let count = tokio::spawn(importer.clone().count(prefix.clone()));
        let count = tokio_util::task::AbortOnDropHandle::new(count);
        importer.pass(&prefix).await?;
        return count.await?;
    };
    loop {
        importer.pass(&importer.import.url.join("")).await?;
        run.rest(Duration::from_secs(seconds)).await?;
    }
}

fn key_pattern(import: &Import) -> Result<KeyPattern> {
    KeyPattern::parse(import.pattern.as_deref().unwrap_or_default())
}

impl Importer {
    /// `crashes` means the folder `crashes/` if there is one, and so leaves `crashes-old/` alone.
    async fn prefix(&self) -> Result<S3Url> {
        let (url, folder) = (&self.import.url, self.import.url.join(""));
        let is_folder = folder != *url && self.transfers.s3.has_any(&folder).await?;
        Ok(if is_folder { folder } else { url.clone() })
    }

    async fn list(
        &self,
        prefix: &S3Url,
        token: Option<String>,
    ) -> Result<(Vec<Listed>, Option<String>)> {
        let (mut objects, next) = self.transfers.list(prefix, token).await?;
        objects.retain(|object| !is_folder_marker(object));
        Ok((objects, next))
    }

    /// Listing is far quicker than importing, so the totals are known early on.
    async fn count(self: Arc<Self>, prefix: S3Url) -> Result<()> {
        let (mut objects, mut bytes, mut token) = (0, 0, None);
        loop {
            let (page, next) = self.list(&prefix, token).await?;
            objects += page.len() as u64;
            bytes = page.iter().fold(bytes, |bytes: u64, object| bytes.saturating_add(object.size));
            token = next;
            if token.is_none() {
                break;
            }
        }
        if objects == 0 {
            self.transfers.run.summarize(format!("there is nothing under {prefix}")).await?;
        }
        self.transfers.run.set_totals(objects, bytes).await
    }

    async fn pass(self: &Arc<Self>, prefix: &S3Url) -> Result<()> {
        self.transfers.run.forget_skipped().await?;
        let folder = prefix.key.trim_end_matches(|character| character != '/');
        let (mut downloads, mut token) = (Downloads::new(), None);
        loop {
            let (page, next) = self.list(prefix, token).await?;
            for object in self.skip_known(page, folder).await? {
                if downloads.len() >= self.import.concurrency.unwrap_or(DEFAULT_CONCURRENCY) {
                    self.record_finished(&mut downloads).await?;
                }
                let (importer, folder) = (self.clone(), folder.to_owned());
                downloads.spawn(async move {
                    let taken = importer.take(&object, &folder).await;
                    (object, taken)
                });
            }
            token = next;
            if token.is_none() {
                break;
            }
        }
        while !downloads.is_empty() {
            self.record_finished(&mut downloads).await?;
        }
        Ok(())
    }

    /// What this job took before a restart is counted already.
    async fn skip_known(&self, page: Vec<Listed>, folder: &str) -> Result<Vec<Listed>> {
        let run = &self.transfers.run;
        let known = imports::takers(run.db(), page.iter().map(fingerprint).collect()).await?;
        let (mut new, mut skipped, mut step) = (Vec::new(), Vec::new(), Step::default());
        for object in page {
            match known.get(&fingerprint(&object)) {
                None => new.push(object),
                Some((job, _)) if *job == run.job().id => {}
                Some((_, upload)) => {
                    step.skipped += 1;
                    step.skipped_bytes += object.size;
                    skipped.push((object, upload.clone()));
                }
            }
        }
        self.fill_labels(skipped, folder).await?;
        run.report(step).await.map(|()| new)
    }

    /// Waits for one download, and commits it with all others that are finished.
    async fn record_finished(&self, downloads: &mut Downloads) -> Result<()> {
        let run = &self.transfers.run;
        let first = downloads.join_next().await;
        let (mut uploads, mut imported, mut step) = (Vec::new(), Vec::new(), Step::default());
        for finished in first.into_iter().chain(std::iter::from_fn(|| downloads.try_join_next())) {
            let (object, taken) = finished?;
            match taken? {
                Taken::Upload(stored) => {
                    imported.push((fingerprint(&object), Some(stored.upload.id.clone())));
                    uploads.push(*stored);
                }
                Taken::Symbols => imported.push((fingerprint(&object), None)),
                Taken::Failed(cause) => {
                    step.notes.push(Note::failure(&object.url, &cause));
                    continue;
                }
            }
            step.objects += 1;
            step.bytes += object.size;
            step.mended.push(object.url.to_string());
        }
        let records = self.intake.records();
        let files = Vec::from_iter(uploads.iter().flat_map(|it| &it.files));
        let mut tx = records.begin_with(&files).await?;
        run.save(&mut tx, step).await?;
        imports::add(&mut tx, &run.job().id, imported).await?;
        intake::record(records, &mut tx, &Vec::from_iter(uploads.iter().map(|it| &it.upload)))
            .await?;
        tx.commit().await
    }
}

/// Consoles make these to show an empty folder.
fn is_folder_marker(object: &Listed) -> bool {
    object.size == 0 && (object.url.key.ends_with('/') || object.url.key.ends_with("_$folder$"))
}

/// A hash, so that nothing here names a customer after their data is erased.
fn fingerprint(Listed { url, size, etag }: &Listed) -> String {
    blake3::hash(format!("{url}\0{etag}\0{size}").as_bytes()).to_hex()[..32].to_owned()
}
