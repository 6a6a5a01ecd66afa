//! Stored files, and the rows that keep them alive.
//!
//! A file is stored before the row that refers to it is committed, and the same bytes may be
//! deleted in between. So each deletion is noted in SQL before it starts, under a lock that keeps
//! it apart from new references. Whoever then finds such a note stores the bytes again.

mod delete;

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use crash::{BlobHash, UploadId};
pub use delete::Evictable;
use store::{BlobMissing, Db, NewBlob, S3Error, Target, Tx, Value, select, selected, sql};

use crate::{Records, chores, locks};

/// By then the process that started a deletion has finished it, given it up or died.
const DELETION_LIMIT: Duration = Duration::from_secs(15);
const DELETION_POLL: Duration = Duration::from_millis(20);

struct Deletion {
    blob: BlobHash,
    /// Also tells one deletion of a blob from the next.
    started_at: i64,
    finished: bool,
}

selected!(Deletion, "blob_deletions": blob, started_at, finished);

impl Deletion {
    fn is_over(&self) -> bool {
        self.finished || store::now() - self.started_at > DELETION_LIMIT.as_millis() as i64
    }
}

async fn deletions(tx: &mut Tx, blobs: Vec<Value>) -> Result<Vec<Deletion>> {
    select::<Deletion>("blob_deletions WHERE blob IN {keys}").all_in(blobs, tx).await
}

/// Keeps new blobs from being deleted until `tx` ends, so that it can refer to them. Gives those
/// for which it is too late: they need [`Records::begin_with`].
pub async fn hold(tx: &mut Tx, blobs: &[&NewBlob]) -> Result<HashSet<BlobHash>> {
    tx.lock_shared(locks::BLOBS).await?;
    let deletions = deletions(tx, Value::all(blobs.iter().map(|it| &it.blob.hash))).await?;
    Ok(deletions.into_iter().map(|it| it.blob).collect())
}

impl Records {
    /// Starts a transaction in which rows can refer to new blobs: each is in the store, and none
    /// can be deleted before it ends.
    pub async fn begin_with(&self, blobs: &[&NewBlob]) -> Result<Tx> {
        let by_hash: HashMap<_, _> = blobs.iter().map(|it| (&it.blob.hash, *it)).collect();
        // For each blob that has been stored again, the deletion that was over before.
        let mut outlived = HashMap::new();
        loop {
            let mut tx = self.db().begin().await?;
            tx.lock_shared(locks::BLOBS).await?;
            let mut found = deletions(&mut tx, Value::all(by_hash.keys().copied())).await?;
            found.retain(|it| outlived.get(&it.blob) != Some(&it.started_at));
            if found.is_empty() {
                let forget = sql("DELETE FROM blob_deletions WHERE blob IN {keys}");
                return forget.execute_in(Value::all(outlived.keys()), &mut tx).await.map(|()| tx);
            }
            drop(tx);
            if !found.iter().any(Deletion::is_over) {
                tokio::time::sleep(DELETION_POLL).await;
            }
            for deletion in found.into_iter().filter(Deletion::is_over) {
                self.blobs.put_again(by_hash[&deletion.blob]).await?;
                outlived.insert(deletion.blob, deletion.started_at);
            }
        }
    }

    /// A file with the blob's bytes, fetched from S3 or from an archive if need be. Open it soon:
    /// a fetched copy can be evicted. Fails with [`BlobMissing`] if the blob is nowhere.
    pub async fn original(&self, hash: &BlobHash) -> Result<PathBuf> {
        if let Some(path) = self.blobs.local(hash).await? {
            return Ok(path);
        }
        let archived = sql("SELECT url FROM archived_blobs WHERE blob = ?").bind(hash);
        let mut failure = anyhow::Error::from(BlobMissing(hash.clone()));
        for url in archived.all::<String>(self.db()).await? {
            match self.blobs.fetch(&url.parse()?, hash).await {
                Ok(Some(path)) => return Ok(path),
                Ok(None) => {}
                // Such as an object that has gone to Glacier. It must not hold up other work.
                Err(error) if error.downcast_ref().is_some_and(S3Error::is_refusal) => {
                    failure = failure.context(format!("{error:#}"));
                }
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }
}

/// Notes that references to these blobs have gone, so that those left without any are deleted.
pub(crate) async fn release(tx: &mut Tx, blobs: Vec<BlobHash>) -> Result<()> {
    if blobs.is_empty() {
        return Ok(());
    }
    tx.lock_shared(locks::BLOBS).await?;
    chores::Kind::DeleteBlob.add(tx, blobs.iter().map(ToString::to_string).collect()).await
}

/// Those of the blobs that anything refers to.
pub async fn referenced(
    target: impl Into<Target<'_>>,
    blobs: impl IntoIterator<Item = &BlobHash>,
) -> Result<HashSet<BlobHash>> {
    let query = sql("SELECT DISTINCT blob FROM blob_references WHERE blob IN {keys}");
    Ok(query.all_in(Value::all(blobs), target).await?.into_iter().collect())
}

/// What refers to each of the blobs: an upload, or with `None` a symbol file or the like.
pub async fn references(
    db: &Db,
    blobs: impl IntoIterator<Item = &BlobHash>,
) -> Result<HashMap<BlobHash, Vec<Option<UploadId>>>> {
    let query = sql("SELECT blob, upload_id FROM blob_references WHERE blob IN {keys}");
    let mut references: HashMap<_, Vec<_>> = HashMap::new();
    for (blob, upload) in query.all_in::<(BlobHash, _)>(Value::all(blobs), db).await? {
        references.entry(blob).or_default().push(upload);
    }
    Ok(references)
}
