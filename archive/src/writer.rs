//! Adding a segment to an archive, so that a kill at any point leaves both it and SQL right.
//!
//! S3 is the truth. SQL notes the objects about to be written, then they are written, then the
//! head. The next writer catches SQL up with the head, and deletes what no manifest names.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;

use anyhow::{Result, bail};
use futures_util::stream::{StreamExt, TryStreamExt, iter};
use records::archives::Line;
use store::jobs::{Permanent, Step};
use stream::Reader;
use tempfile::TempPath;

use crate::CONCURRENCY;
use crate::destination::Archive;
use crate::format::{HEAD, LineWriter, Link, Manifest, Object, Stamp};

const RECORDS_PER_COMMIT: usize = 1024;

/// The right to write to an archive, and the segment in the making.
pub struct Writer<'a> {
    archive: &'a Archive,
    pub head: Option<Link>,
    pub manifest: Manifest,
    files: Vec<(Object, TempPath, Vec<Stamp>)>,
}

impl<'a> Writer<'a> {
    /// Waits until no other running job is writing.
    pub async fn open(archive: &'a Archive) -> Result<Self> {
        let (holdings, run) = (&archive.holdings, archive.run());
        holdings.register().await?;
        let is_taken = || async { Ok(!holdings.take_turn(&run.job().id).await?) };
        run.wait_while(&format!("another job is writing to {}", archive.url), is_taken).await?;
        let head = catch_up(archive).await?;
        delete_loose(archive).await?;
        if head.is_none() && archive.transfers.s3.has_any(&archive.url.join("manifests/")).await? {
            let url = archive.url.join(HEAD);
            bail!(Permanent(format!("{url} is missing; copy the last of manifests/ to there")));
        }
        Ok(Self { archive, manifest: Manifest::after(head.as_ref()), head, files: Vec::new() })
    }

    pub fn new_file(&self) -> Result<LineWriter> {
        LineWriter::new(self.archive.transfers.blobs.spool())
    }

    /// `segment` is the one that the lines are from. A file without lines is left out.
    pub fn add_file(&mut self, partition: &str, segment: u64, lines: LineWriter) -> Result<()> {
        let (blob, path, stamps) = lines.finish()?;
        if !stamps.is_empty() {
            let object = Object::file(partition, segment, blob);
            self.manifest.files.push(object.clone());
            self.files.push((object, path, stamps));
        }
        Ok(())
    }

    /// Only a writer uploads originals, so any upload that is open now was given up.
    pub async fn abort_unfinished_uploads(self) -> Result<Self> {
        let originals = self.archive.url.join("originals/");
        self.archive.transfers.s3.abort_uploads(&originals).await.map(|()| self)
    }

    /// Writes the segment, unless it is empty, and lets the next writer in.
    pub async fn finish(self) -> Result<()> {
        let Manifest { files, originals, removed, .. } = &self.manifest;
        if !(files.is_empty() && originals.is_empty() && removed.is_empty()) {
            self.write().await?;
            delete_loose(self.archive).await?;
        }
        self.archive.holdings.end_turn(&self.archive.run().job().id).await
    }

    async fn write(&self) -> Result<()> {
        let Self { archive, manifest, .. } = self;
        let manifest_path = Manifest::path(manifest.segment);
        let paths = manifest.files.iter().map(|file| file.path.clone());
        let mut tx = archive.db().begin().await?;
        archive.run().save(&mut tx, Step::default()).await?;
        archive
            .holdings
            .set_loose(&mut tx, &paths.chain([manifest_path.clone()]).collect())
            .await?;
        tx.commit().await?;

        let put = |index: usize| self.put(&self.files[index].0.path, &self.files[index].1);
        iter(0..self.files.len())
            .map(put)
            .buffer_unordered(CONCURRENCY)
            .try_collect::<()>()
            .await?;
        let mut spool = archive.transfers.blobs.spool();
        spool.write_all(&serde_json::to_vec_pretty(manifest)?)?;
        let (blob, json) = spool.finish()?;
        for path in [&manifest_path, HEAD] {
            // Fails if another process has taken the job over meanwhile.
            archive.run().report(Step::default()).await?;
            self.put(path, json.path()).await?;
        }

        // If a kill comes before the head is noted, the next writer does all this again.
        for (file, _, stamps) in &self.files {
            for stamps in stamps.chunks(RECORDS_PER_COMMIT) {
                add_records(archive, file, stamps).await?;
            }
        }
        archive.forget(&manifest.removed).await?;
        let mut tx = archive.db().begin().await?;
        let bytes = manifest.files.iter().map(|file| file.size).sum();
        let step = Step { objects: manifest.files.len() as u64, bytes, ..Step::default() };
        archive.run().save(&mut tx, step).await?;
        let head = Link { segment: manifest.segment, blake3: blob.hash };
        archive.holdings.set_head(&mut tx, &head).await?;
        archive.holdings.set_loose(&mut tx, &manifest.removed.iter().cloned().collect()).await?;
        tx.commit().await
    }

    async fn put(&self, path: &str, from: &Path) -> Result<()> {
        let (url, s3) = (self.archive.url.join(path), &self.archive.transfers.s3);
        self.archive.run().retry(|| s3.upload(&url, from, None)).await
    }
}

/// Makes SQL say what the archive holds, whoever wrote or deleted it. Gives the head.
async fn catch_up(archive: &Archive) -> Result<Option<Link>> {
    let mut known: Option<Link> = archive.holdings.head().await?;
    let head = archive.head().await?;
    if head == known {
        return Ok(head);
    }
    if let Some(link) = &known {
        let found = archive.manifest(&Manifest::path(link.segment)).await?;
        if found.is_none_or(|(found, _)| found != *link) {
            forget_everything(archive).await?;
            known = None;
        } else if head.as_ref().is_none_or(|head| head.segment <= link.segment) {
            let (head, newest) = (archive.url.join(HEAD), Manifest::path(link.segment));
            bail!(Permanent(format!("{head} is missing or altered; copy {newest} to there")));
        }
    }
    if let Some(head) = &head {
        adopt(archive, head, known.map_or(0, |link| link.segment)).await?;
    }
    Ok(head)
}

/// Records the segments after `known`.
async fn adopt(archive: &Archive, head: &Link, known: u64) -> Result<()> {
    let (mut walk, mut loose) = (archive.walk(head), archive.holdings.loose().await?);
    while let Some(manifest) = walk.next().await?.filter(|it| it.segment > known) {
        for file in &manifest.files {
            archive.or_report(&file.path, adopt_file(archive, file).await).await?;
            loose.remove(&file.path);
        }
        loose.remove(&Manifest::path(manifest.segment));
        if manifest.segment == head.segment {
            loose.extend(manifest.removed.iter().cloned());
        }
        let mut tx = archive.db().begin().await?;
        archive.remember(&mut tx, &manifest.originals).await?;
        tx.commit().await?;
        archive.forget(&manifest.removed).await?;
    }
    let mut tx = archive.db().begin().await?;
    archive.holdings.set_head(&mut tx, head).await?;
    archive.holdings.set_loose(&mut tx, &loose).await?;
    tx.commit().await
}

async fn adopt_file(archive: &Archive, file: &Object) -> Result<()> {
    let mut lines = archive.lines(file).await?;
    while let Some(stamps) = lines.chunk::<Stamp>()? {
        add_records(archive, file, &stamps).await?;
    }
    Ok(())
}

async fn add_records(archive: &Archive, file: &Object, stamps: &[Stamp]) -> Result<()> {
    let table = file.path.split('/').next().unwrap_or_default();
    let mut seen = BTreeSet::new();
    let lines = stamps.iter().filter(|stamp| seen.insert(&stamp.id)).map(|stamp| Line {
        record: format!("{table}/{}", stamp.id),
        segment: stamp.segment,
        digest: stamp.digest.clone(),
        file: file.path.clone(),
    });
    let (lines, mut tx) = (lines.collect(), archive.db().begin().await?);
    archive.run().save(&mut tx, Step::default()).await?;
    archive.holdings.add_lines(&mut tx, lines).await?;
    tx.commit().await
}

async fn forget_everything(archive: &Archive) -> Result<()> {
    tracing::warn!("{} no longer holds what was written to it, so it starts anew", archive.url);
    let mut tx = archive.db().begin().await?;
    archive.holdings.forget_everything(&mut tx).await?;
    // A continuous export then has a gap to make up for.
    Reader::remove(&mut tx, &archive.consumer()).await?;
    tx.commit().await
}

async fn delete_loose(archive: &Archive) -> Result<()> {
    let paths = archive.holdings.loose().await?;
    if paths.is_empty() {
        return Ok(());
    }
    let delete = |path: String| async move {
        let url = archive.url.join(&path);
        let deleted = archive.run().retry(|| archive.transfers.s3.delete(&url)).await;
        archive.or_report(&path, deleted).await.map(drop)
    };
    iter(paths).map(delete).buffer_unordered(CONCURRENCY).try_collect::<()>().await?;
    let mut tx = archive.db().begin().await?;
    archive.holdings.set_loose(&mut tx, &BTreeSet::new()).await?;
    tx.commit().await
}
