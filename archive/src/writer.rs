//! Adding a segment to an archive, so that a kill at any point leaves both it and SQL right.
//!
//! S3 is the truth. SQL notes the objects about to be written, then they are written, then the
//! head. The next writer catches SQL up with the head, and deletes what no manifest names.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use futures_util::stream::{StreamExt, TryStreamExt, iter};
use store::jobs::{Permanent, Step};
use store::{Json, Tx, Value, row, sql};
use stream::Reader;
use tempfile::TempPath;

use crate::CONCURRENCY;
use crate::destination::Archive;
use crate::format::{HEAD, LineWriter, Link, Manifest, Object, Stamp};

const TURN_POLL: Duration = Duration::from_millis(250);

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
        archive.register().await?;
        while !take_turn(archive).await? {
            archive
                .run()
                .set_waiting(&format!("another job is writing to {}", archive.url))
                .await?;
            tokio::time::sleep(TURN_POLL).await;
        }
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
        let originals = self.archive.originals();
        self.archive.transfers.s3.abort_uploads(&originals).await.map(|()| self)
    }

    /// Writes the segment, unless it is empty, and lets the next writer in.
    pub async fn finish(self) -> Result<()> {
        let Manifest { files, originals, removed, .. } = &self.manifest;
        if !(files.is_empty() && originals.is_empty() && removed.is_empty()) {
            self.write().await?;
            delete_loose(self.archive).await?;
        }
        let release = sql("UPDATE archives SET writer = NULL WHERE id = ? AND writer = ?");
        let release = release.bind(&self.archive.id).bind(&self.archive.run().job().id);
        release.execute(self.archive.db()).await.map(drop)
    }

    async fn write(&self) -> Result<()> {
        let Self { archive, manifest, .. } = self;
        let manifest_path = Manifest::path(manifest.segment);
        let paths = manifest.files.iter().map(|file| file.path.clone());
        let mut tx = archive.db().begin().await?;
        archive.run().save(&mut tx, Step::default()).await?;
        set_loose(archive, &mut tx, &paths.chain([manifest_path.clone()]).collect()).await?;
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

        let mut tx = archive.db().begin().await?;
        let bytes = manifest.files.iter().map(|file| file.size).sum();
        let step = Step { objects: manifest.files.len() as u64, bytes, ..Step::default() };
        archive.run().save(&mut tx, step).await?;
        for (file, _, stamps) in &self.files {
            add_records(archive, &mut tx, file, stamps).await?;
        }
        forget_removed(archive, &mut tx, manifest).await?;
        set_head(archive, &mut tx, Some(&Link { segment: manifest.segment, blake3: blob.hash }))
            .await?;
        set_loose(archive, &mut tx, &manifest.removed.iter().cloned().collect()).await?;
        tx.commit().await
    }

    async fn put(&self, path: &str, from: &Path) -> Result<()> {
        let (url, s3) = (self.archive.url.join(path), &self.archive.transfers.s3);
        self.archive.run().retry(|| s3.upload(&url, from, None)).await
    }
}

async fn take_turn(archive: &Archive) -> Result<bool> {
    let job = &archive.run().job().id;
    let take = sql("UPDATE archives SET writer = ? WHERE id = ? AND (writer IS NULL OR writer = ?
         OR writer NOT IN (SELECT id FROM jobs WHERE active = 1 AND state = 'running'))");
    Ok(take.bind(job).bind(&archive.id).bind(job).execute(archive.db()).await? == 1)
}

/// Makes SQL say what the archive holds, whoever wrote or deleted it. Gives the head.
async fn catch_up(archive: &Archive) -> Result<Option<Link>> {
    let known = sql("SELECT head FROM archives WHERE id = ?").bind(&archive.id);
    let mut known = known.one::<Option<Json<Link>>>(archive.db()).await?.map(|json| json.0);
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
    let (mut walk, mut loose) = (archive.walk(head), loose(archive).await?);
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
        forget_removed(archive, &mut tx, &manifest).await?;
        tx.commit().await?;
    }
    let mut tx = archive.db().begin().await?;
    set_head(archive, &mut tx, Some(head)).await?;
    set_loose(archive, &mut tx, &loose).await?;
    tx.commit().await
}

async fn adopt_file(archive: &Archive, file: &Object) -> Result<()> {
    let mut lines = archive.lines(file).await?;
    while let Some(stamps) = lines.chunk::<Stamp>()? {
        let mut tx = archive.db().begin().await?;
        archive.run().save(&mut tx, Step::default()).await?;
        add_records(archive, &mut tx, file, &stamps).await?;
        tx.commit().await?;
    }
    Ok(())
}

async fn add_records(
    archive: &Archive,
    tx: &mut Tx,
    file: &Object,
    stamps: &[Stamp],
) -> Result<()> {
    let table = file.path.split('/').next().unwrap_or_default();
    let mut seen = BTreeSet::new();
    let rows = stamps.iter().filter(|stamp| seen.insert(&stamp.id)).map(|stamp| {
        row![format!("{table}/{}", stamp.id), &archive.id, stamp.segment, &stamp.digest, &file.path]
    });
    let rows = rows.collect();
    let upsert = "INSERT INTO archived_records (record, archive_id, segment, digest, file)
        VALUES {rows} ON CONFLICT (record, archive_id) DO UPDATE
        SET segment = excluded.segment, digest = excluded.digest, file = excluded.file
        WHERE excluded.segment >= archived_records.segment";
    tx.execute_rows(upsert, rows).await
}

async fn forget_removed(archive: &Archive, tx: &mut Tx, manifest: &Manifest) -> Result<()> {
    let (originals, files): (Vec<_>, Vec<_>) =
        manifest.removed.iter().partition(|path| path.starts_with("originals/"));
    for path in originals {
        archive.forget(tx, &Object::at(path)?).await?;
    }
    // Together, since each statement scans the table.
    let delete = sql("DELETE FROM archived_records WHERE archive_id = ? AND file IN {keys}");
    delete.bind(&archive.id).execute_in(Value::all(files), tx).await
}

async fn forget_everything(archive: &Archive) -> Result<()> {
    tracing::warn!("{} no longer holds what was written to it, so it starts anew", archive.url);
    let mut tx = archive.db().begin().await?;
    let records = sql("DELETE FROM archived_records WHERE archive_id = ?").bind(&archive.id);
    records.execute(&mut tx).await?;
    let blobs =
        sql("DELETE FROM archived_blobs WHERE url = ? || substr(blob, 1, 2) || '/' || blob");
    blobs.bind(archive.originals().to_string()).execute(&mut tx).await?;
    // A continuous export then has a gap to make up for.
    Reader::remove(&mut tx, &archive.consumer()).await?;
    set_head(archive, &mut tx, None).await?;
    set_loose(archive, &mut tx, &BTreeSet::new()).await?;
    tx.commit().await
}

async fn set_head(archive: &Archive, tx: &mut Tx, head: Option<&Link>) -> Result<()> {
    let head = head.map(serde_json::to_string).transpose()?;
    sql("UPDATE archives SET head = ? WHERE id = ?")
        .bind(head)
        .bind(&archive.id)
        .execute(tx)
        .await
        .map(drop)
}

async fn loose(archive: &Archive) -> Result<BTreeSet<String>> {
    let query = sql("SELECT loose FROM archives WHERE id = ?").bind(&archive.id);
    Ok(query.one::<Json<_>>(archive.db()).await?.0)
}

async fn set_loose(archive: &Archive, tx: &mut Tx, paths: &BTreeSet<String>) -> Result<()> {
    let update = sql("UPDATE archives SET loose = ? WHERE id = ?");
    update.bind(serde_json::to_string(paths)?).bind(&archive.id).execute(tx).await.map(drop)
}

async fn delete_loose(archive: &Archive) -> Result<()> {
    let paths = loose(archive).await?;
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
    set_loose(archive, &mut tx, &BTreeSet::new()).await?;
    tx.commit().await
}
