//! Deleting stored files: those that nothing refers to, and those that an archive holds.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use anyhow::Result;
use crash::BlobHash;
use futures_util::stream::{StreamExt, iter};
use store::{Backoff, Tx, Value, row, sql};

use super::{DELETION_LIMIT, DELETION_POLL, deletions, referenced, release};
use crate::chores::Kind::DeleteBlob;
use crate::{Records, STEP, locks};

const DELETIONS_AT_ONCE: usize = 16;
/// Waiting for the journals can take a second, so it is done once for this many.
const BLOBS_PER_ROUND: usize = 16 * STEP;
const TIDY_INTERVAL: Duration = Duration::from_secs(5);
/// Far longer than anyone takes between storing a blob and committing its row.
const REMEMBERED_MILLIS: i64 = 86_400_000;

/// A blob whose copy in an archive has been verified, and whose uploads need no local one.
pub struct Evictable {
    pub blob: BlobHash,
    /// Where the copy is.
    pub url: String,
    /// How many references it had when that was decided.
    pub references: usize,
}

impl Records {
    /// Deletes the files that have lost their last reference, or never got one.
    pub async fn delete_unreferenced(&self) -> Result<()> {
        for list in self.blobs.take_unconfirmed()? {
            self.release_unreferenced(&list.blobs).await?;
            list.discard()?;
        }
        while let due = DeleteBlob.due(self.db(), BLOBS_PER_ROUND).await?
            && !due.is_empty()
        {
            self.blobs.outlast_journals().await?;
            for chores in due.chunks(STEP) {
                let blobs = chores.iter().map(|it| BlobHash::from(it.subject.clone()));
                if !self.delete_released(blobs.collect()).await? {
                    // Another process has them in hand.
                    tokio::time::sleep(10 * DELETION_POLL).await;
                }
            }
        }
        Ok(())
    }

    /// Leaves those of the blobs that nothing refers to for [`Records::delete_unreferenced`].
    pub(crate) async fn release_unreferenced(&self, blobs: &[BlobHash]) -> Result<()> {
        for blobs in blobs.chunks(STEP) {
            let referenced = referenced(self.db(), blobs).await?;
            let strays =
                Vec::from_iter(blobs.iter().filter(|it| !referenced.contains(it)).cloned());
            if !strays.is_empty() {
                let mut tx = self.db().begin().await?;
                release(&mut tx, strays).await?;
                tx.commit().await?;
            }
        }
        Ok(())
    }

    /// Gives false if it had to leave some.
    async fn delete_released(&self, blobs: Vec<BlobHash>) -> Result<bool> {
        let mut tx = self.db().begin().await?;
        tx.lock(locks::BLOBS).await?;
        let due = DeleteBlob.among(&mut tx, Value::all(&blobs)).await?;
        let mut blobs = Vec::from_iter(due.into_iter().map(BlobHash::from));
        let needed = referenced(&mut tx, &blobs).await?;
        DeleteBlob.finish(&mut tx, Value::all(&needed)).await?;
        blobs.retain(|blob| !needed.contains(blob));
        let wanted = blobs.len();
        Ok(self.delete(tx, blobs).await?.len() == wanted)
    }

    /// Deletes the local copies of blobs, unless one has gained a reference or an erasure could be
    /// taking the other copy. Gives those that went.
    pub async fn evict(&self, blobs: &[Evictable]) -> Result<Vec<BlobHash>> {
        let mut tx = self.db().begin().await?;
        tx.lock(locks::BLOBS).await?;
        if store::jobs::is_any_running(&mut tx, "erase").await? {
            return Ok(Vec::new());
        }
        let hashes = Value::all(blobs.iter().map(|it| &it.blob));
        let counts =
            sql("SELECT blob, COUNT(*) FROM blob_references WHERE blob IN {keys} GROUP BY blob");
        let counts: Vec<(BlobHash, u64)> = counts.all_in(hashes.clone(), &mut tx).await?;
        let counts: HashMap<_, _> = counts.into_iter().collect();
        let urls = sql("SELECT url FROM archived_blobs WHERE blob IN {keys}");
        let urls: HashSet<String> = urls.all_in(hashes, &mut tx).await?.into_iter().collect();
        let is_unchanged = |it: &&Evictable| {
            counts.get(&it.blob) == Some(&(it.references as u64)) && urls.contains(&it.url)
        };
        self.delete(tx, blobs.iter().filter(is_unchanged).map(|it| it.blob.clone()).collect()).await
    }

    /// Notes the deletions in `tx`, which holds the lock alone, and carries them out. Gives those
    /// that were not in other hands, and that there was time for.
    async fn delete(&self, mut tx: Tx, mut blobs: Vec<BlobHash>) -> Result<Vec<BlobHash>> {
        let under_way = deletions(&mut tx, Value::all(&blobs)).await?;
        blobs.retain(|blob| !under_way.iter().any(|it| it.blob == *blob && !it.is_over()));
        let (started_at, deadline) =
            (store::now(), tokio::time::Instant::now() + DELETION_LIMIT * 2 / 3);
        let note = "INSERT INTO blob_deletions (blob, started_at, finished) VALUES {rows}
            ON CONFLICT (blob) DO UPDATE SET started_at = excluded.started_at, finished = 0";
        tx.execute_rows(note, blobs.iter().map(|blob| row![blob, started_at, 0]).collect()).await?;
        // In a task, since senders of the same bytes wait for it even if the caller is dropped.
        let records = self.clone();
        let finish = async move {
            tx.commit().await?;
            records.carry_out(blobs, started_at, deadline).await
        };
        tokio::spawn(finish).await?
    }

    async fn carry_out(
        &self,
        blobs: Vec<BlobHash>,
        started_at: i64,
        deadline: tokio::time::Instant,
    ) -> Result<Vec<BlobHash>> {
        let delete = |blob: BlobHash| async move { self.blobs.delete(&blob).await.map(|()| blob) };
        let outcomes = iter(blobs).map(delete).buffer_unordered(DELETIONS_AT_ONCE);
        let outcomes: Vec<_> =
            outcomes.take_until(tokio::time::sleep_until(deadline)).collect().await;
        let gone = Value::all(outcomes.iter().flatten());
        let mut tx = self.db().begin().await?;
        let finish = sql(
            "UPDATE blob_deletions SET finished = 1 WHERE started_at = ? AND blob IN {keys} RETURNING blob",
        );
        let finished: Vec<BlobHash> = finish.bind(started_at).all_in(gone, &mut tx).await?;
        DeleteBlob.finish(&mut tx, Value::all(&finished)).await?;
        tx.commit().await?;
        outcomes.into_iter().collect()
    }

    /// Runs for ever, in every server process: each has its own lists and copies.
    pub async fn keep_files_tidy(&self) {
        let (mut backoff, mut since) = (Backoff::new("deleting unneeded files"), i64::MIN);
        loop {
            let now = store::now();
            if backoff.check(self.tidy(since).await).await.is_some() {
                since = now - DELETION_LIMIT.as_millis() as i64;
                tokio::time::sleep(TIDY_INTERVAL).await;
            }
        }
    }

    async fn tidy(&self, since: i64) -> Result<()> {
        self.delete_unreferenced().await?;
        let (db, mut after) = (self.db(), (since, BlobHash::default()));
        while db.is_shared()
            && let page = sql("SELECT started_at, blob FROM blob_deletions
                WHERE (started_at, blob) > (?, ?) ORDER BY started_at, blob")
            && let page = page.bind(after.0).bind(&after.1).at_most(BLOBS_PER_ROUND)
            && let page = page.all::<(i64, BlobHash)>(db).await?
            && let Some(last) = page.last()
        {
            // Another machine deleted these.
            page.iter().try_for_each(|(_, blob)| self.blobs.drop_copy(blob))?;
            after = last.clone();
        }
        let old = sql("SELECT blob FROM blob_deletions WHERE started_at < ?");
        let before = store::now() - REMEMBERED_MILLIS;
        let old: Vec<BlobHash> = old.bind(before).at_most(BLOBS_PER_ROUND).all(db).await?;
        if !old.is_empty() {
            let mut tx = db.begin().await?;
            let forget = sql("DELETE FROM blob_deletions WHERE started_at < ? AND blob IN {keys}");
            forget.bind(before).execute_in(Value::all(old), &mut tx).await?;
            tx.commit().await?;
        }
        Ok(())
    }
}
