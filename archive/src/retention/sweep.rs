//! Deleting candidates, each only after its archived copy has been read back.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt::Display;
use std::hash::Hash;

use anyhow::Result;
use bytesize::ByteSize;
use crash::{BlobHash, CrashId, counted};
use futures_util::stream::{StreamExt, TryStreamExt, iter};
use records::archives::Placed;
use records::originals::Evictable;
use records::{Records, analyses};
use serde::{Deserialize, Serialize};
use store::jobs::{Note, Step, Transfers};
use store::{Blob, Tx};

use super::candidates::{Candidate, Candidates};
use crate::CONCURRENCY;
use crate::destination::Archive;
use crate::format::{CrashLine, Object, Table};

const AT_ONCE: usize = 256;

pub struct Sweep<'a> {
    records: &'a Records,
    transfers: &'a Transfers,
    archives: Vec<Archive>,
    dry_run: bool,
    freed: Freed,
    /// Whether each file of lines that has been read back was sound, by archive and path.
    checked: HashMap<(usize, String), bool>,
}

/// The job's checkpoint.
#[derive(Default, Serialize, Deserialize)]
struct Freed {
    originals: u64,
    crashes: u64,
    bytes: u64,
    #[serde(skip)]
    kept: u64,
}

impl<'a> Sweep<'a> {
    pub async fn new(
        records: &'a Records,
        transfers: &'a Transfers,
        dry_run: bool,
    ) -> Result<Self> {
        let freed = if dry_run { Freed::default() } else { transfers.run.checkpoint().await? };
        let archives = Archive::all(transfers).await?;
        Ok(Self { records, transfers, archives, dry_run, freed, checked: HashMap::new() })
    }

    pub async fn delete(&mut self, Candidates { originals, documents }: Candidates) -> Result<()> {
        for originals in originals.chunks(AT_ONCE) {
            let safe = self.archived_originals(originals).await?;
            let gone = match self.dry_run {
                true => safe.into_iter().map(|it| it.blob).collect(),
                false => self.records.evict(&safe).await?,
            };
            self.freed.originals += gone.len() as u64;
            self.record(self.records.db().begin().await?, "the original", originals, gone).await?;
        }
        for documents in documents.chunks(AT_ONCE) {
            let safe = self.archived_crashes(documents).await?;
            let mut tx = self.records.db().begin().await?;
            let gone = match self.dry_run {
                true => safe.into_keys().collect(),
                false => analyses::make_cold(&mut tx, &safe).await?,
            };
            self.freed.crashes += gone.len() as u64;
            self.record(tx, "the stacks", documents, gone).await?;
        }
        Ok(())
    }

    /// Those of which some archive has a sound copy.
    async fn archived_originals(&self, all: &[Candidate<BlobHash>]) -> Result<Vec<Evictable>> {
        let (mut left, mut safe) =
            (BTreeMap::from_iter(all.iter().map(|it| (&it.id, it))), Vec::new());
        for archive in &self.archives {
            let held = archive.holdings.held(Vec::from_iter(left.keys().copied())).await?;
            let checks = held.iter().map(|blob| self.verified(archive, left[blob]));
            let checks = iter(Vec::from_iter(checks)).buffer_unordered(CONCURRENCY);
            for copy in checks.try_collect::<Vec<_>>().await?.into_iter().flatten() {
                left.remove(&copy.blob);
                safe.push(copy);
            }
        }
        Ok(safe)
    }

    async fn verified(
        &self,
        archive: &Archive,
        it: &Candidate<BlobHash>,
    ) -> Result<Option<Evictable>> {
        let original = Object::original(&Blob { hash: it.id.clone(), size: it.size });
        let url = archive.url.join(&original.path).to_string();
        let is_sound = self.dry_run || is_sound(archive, &original).await?;
        Ok(is_sound.then_some(Evictable {
            blob: original.blake3,
            url,
            references: it.uploads.len(),
        }))
    }

    /// The crashes that some archive holds as they are now, each with its revision.
    async fn archived_crashes(
        &mut self,
        all: &[Candidate<CrashId>],
    ) -> Result<HashMap<CrashId, i64>> {
        let crashes =
            Placed::load(self.records.db(), Vec::from_iter(all.iter().map(|it| &it.id))).await?;
        let (mut safe, record) = (HashMap::new(), |it: &Placed| Table::Crashes.record(&it.row.id));
        for (index, archive) in self.archives.iter().enumerate() {
            let mut lines = archive.holdings.lines(crashes.iter().map(record).collect()).await?;
            for crash in &crashes {
                let Some(line) = lines.remove(&record(crash)) else { continue };
                if safe.contains_key(&crash.row.id) || line.digest != CrashLine::digest_of(crash)? {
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

    async fn record<Id: Display + Eq + Hash>(
        &mut self,
        mut tx: Tx,
        what: &str,
        all: &[Candidate<Id>],
        gone: Vec<Id>,
    ) -> Result<()> {
        let (mut step, gone) = (Step::default(), HashSet::<Id>::from_iter(gone));
        for Candidate { id, size, name, .. } in all {
            let fate = if gone.contains(id) {
                (step.objects, step.bytes) = (step.objects + 1, step.bytes + size);
                "would go"
            } else {
                (step.skipped, step.skipped_bytes) = (step.skipped + 1, step.skipped_bytes + size);
                "would go after an export"
            };
            if self.dry_run {
                let object = format!("{name} ({:.12})", id.to_string());
                step.notes
                    .push(Note::finding(object, format!("{what} {fate}, {}", ByteSize(*size))));
            }
        }
        self.freed.bytes += step.bytes;
        self.freed.kept += step.skipped;
        let run = &self.transfers.run;
        run.save(&mut tx, Step { summary: Some(self.summary()), ..step }).await?;
        run.set_checkpoint(&mut tx, &self.freed).await?;
        tx.commit().await
    }

    pub fn summary(&self) -> String {
        let Freed { originals, crashes, bytes, kept } = self.freed;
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
