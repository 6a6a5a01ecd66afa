//! Deleting what is doomed, each item only after its archived copy has been read back.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use bytesize::ByteSize;
use crash::{BlobHash, CrashId, counted};
use futures_util::stream::{StreamExt, TryStreamExt, iter};
use serde::{Deserialize, Serialize};
use store::jobs::{Note, Step, Transfers};
use store::{Blob, Tx, row};
use symbolicate::service::GapCounts;

use crate::CONCURRENCY;
use crate::destination::Archive;
use crate::doomed::{Doomed, Item, Kind};
use crate::export::{Placed, archived};
use crate::format::Object;

pub struct Sweep<'a> {
    transfers: &'a Transfers,
    doomed: &'a Doomed,
    archives: Vec<Archive>,
    dry_run: bool,
    tally: Tally,
    /// Whether each file of lines that has been read back was sound, by archive and path.
    checked: HashMap<(usize, String), bool>,
}

/// The job's checkpoint.
#[derive(Default, Serialize, Deserialize)]
struct Tally {
    originals: u64,
    crashes: u64,
    bytes: u64,
    #[serde(skip)]
    kept: u64,
}

impl<'a> Sweep<'a> {
    pub async fn new(transfers: &'a Transfers, doomed: &'a Doomed, dry_run: bool) -> Result<Self> {
        let tally = if dry_run { Tally::default() } else { transfers.run.checkpoint().await? };
        let archives = Archive::all(transfers).await?;
        Ok(Self { transfers, doomed, archives, dry_run, tally, checked: HashMap::new() })
    }

    pub async fn run(mut self) -> Result<()> {
        let mut after = String::new();
        while let Some(items) = self.doomed.page(Kind::Blob, &mut after).await? {
            let gone = self.delete_originals(&items).await?;
            self.tally.originals += gone.len() as u64;
            let tx = self.doomed.db.begin().await?;
            self.record(tx, Kind::Blob, items, gone).await?;
        }
        let mut after = String::new();
        while let Some(items) = self.doomed.page(Kind::Crash, &mut after).await? {
            let safe = self.archived_crashes(&items).await?;
            let mut tx = self.doomed.db.begin().await?;
            let gone = match self.dry_run {
                true => safe.into_keys().map(|id| id.to_string()).collect(),
                false => delete_documents(&mut tx, safe).await?,
            };
            self.tally.crashes += gone.len() as u64;
            self.record(tx, Kind::Crash, items, gone).await?;
        }
        self.transfers.run.summarize(self.summary()).await
    }

    /// Gives the ids of those that went, or would go.
    async fn delete_originals(&self, items: &[Item]) -> Result<BTreeSet<String>> {
        let original =
            |it: &Item| Object::original(&Blob { hash: it.id.clone().into(), size: it.size });
        let mut left: BTreeSet<Object> = items.iter().map(original).collect();
        let mut gone = BTreeSet::new();
        for archive in &self.archives {
            let held = archive.held(&left).await?;
            let held: Vec<_> =
                left.iter().filter(|it| held.contains(&it.blake3)).cloned().collect();
            let deletions = iter(held).map(|original| self.delete_original(archive, original));
            let deleted: Vec<_> = deletions.buffer_unordered(CONCURRENCY).try_collect().await?;
            gone.extend(deleted.into_iter().flatten().map(|hash| hash.to_string()));
            left.retain(|original| !gone.contains(original.blake3.as_str()));
        }
        Ok(gone)
    }

    async fn delete_original(
        &self,
        archive: &Archive,
        original: Object,
    ) -> Result<Option<BlobHash>> {
        if !self.dry_run {
            if !is_sound(archive, &original).await? {
                return Ok(None);
            }
            self.transfers.blobs.delete(&original.blake3).await?;
        }
        Ok(Some(original.blake3))
    }

    /// The crashes that some archive holds as they are now, each with its revision.
    async fn archived_crashes(&mut self, items: &[Item]) -> Result<HashMap<CrashId, i64>> {
        let crashes = Placed::load(&self.doomed.db, Item::ids(items)).await?;
        let mut safe = HashMap::new();
        for (index, archive) in self.archives.iter().enumerate() {
            let records = crashes.iter().map(Placed::record).collect();
            let mut lines = archived(archive, records).await?;
            for crash in &crashes {
                let Some(line) = lines.remove(&crash.record()) else { continue };
                if safe.contains_key(&crash.row.id) || line.digest != crash.digest()? {
                    continue;
                }
                let file = (index, line.file);
                if !self.checked.contains_key(&file) {
                    let sound = self.dry_run || is_sound(archive, &Object::at(&file.1)?).await?;
                    self.checked.insert(file.clone(), sound);
                }
                if self.checked[&file] {
                    safe.insert(crash.row.id.clone(), crash.row.revision);
                }
            }
        }
        Ok(safe)
    }

    async fn record(
        &mut self,
        mut tx: Tx,
        kind: Kind,
        items: Vec<Item>,
        gone: BTreeSet<String>,
    ) -> Result<()> {
        let what = if matches!(kind, Kind::Blob) { "the original" } else { "the stacks" };
        let mut step = Step::default();
        for Item { id, size, name } in &items {
            let fate = if gone.contains(id) {
                (step.objects, step.bytes) = (step.objects + 1, step.bytes + size);
                "would go"
            } else {
                (step.skipped, step.skipped_bytes) = (step.skipped + 1, step.skipped_bytes + size);
                "would go after an export"
            };
            if self.dry_run {
                let object = format!("{name} ({})", id.get(..12).unwrap_or(id));
                step.notes
                    .push(Note::finding(object, format!("{what} {fate}, {}", ByteSize(*size))));
            }
        }
        self.tally.bytes += step.bytes;
        self.tally.kept += step.skipped;
        let run = &self.transfers.run;
        run.save(&mut tx, Step { summary: Some(self.summary()), ..step }).await?;
        run.set_checkpoint(&mut tx, &self.tally).await?;
        self.doomed.remove(&mut tx, kind, Item::ids(&items)).await?;
        tx.commit().await
    }

    fn summary(&self) -> String {
        let Tally { originals, crashes, bytes, kept } = self.tally;
        let (verb, bytes) =
            (if self.dry_run { "would delete" } else { "deleted" }, ByteSize(bytes));
        let (originals, crashes) = (counted(originals, "original"), counted(crashes, "crash"));
        let summary = format!("{verb} {originals} and the stacks of {crashes} ({bytes})");
        match kept {
            0 => summary,
            _ => format!("{summary}; {kept} more stay until `stackhasher export` archives them"),
        }
    }
}

/// Reports the object if it is not.
async fn is_sound(archive: &Archive, object: &Object) -> Result<bool> {
    Ok(archive.or_report(&object.path, archive.fetch(object).await).await?.is_some())
}

/// Spares a crash that has had a new revision meanwhile.
async fn delete_documents(
    tx: &mut Tx,
    revisions: HashMap<CrashId, i64>,
) -> Result<BTreeSet<String>> {
    let delete = "DELETE FROM analyses WHERE (crash_id, revision) IN
        (SELECT column1, column2 FROM (VALUES {rows}) AS safe) RETURNING crash_id, gap_id";
    let rows = revisions.into_iter().map(|(id, revision)| row![&id, revision]).collect();
    let (mut gaps, mut gone) = (GapCounts::default(), BTreeSet::new());
    for (id, gap) in tx.query_rows::<(String, Option<String>)>(delete, rows).await? {
        gaps.remove(gap);
        gone.insert(id);
    }
    gaps.save(tx).await.map(|()| gone)
}
