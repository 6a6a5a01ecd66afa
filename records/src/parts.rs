//! The parts of large files that are still being sent. A file is named by the hash it will have.

use anyhow::Result;
use crash::BlobHash;
use store::{Db, NewBlob, Target, sql};

use crate::{Records, originals};

impl Records {
    /// Adds a part of `size` bytes, if `start` is where the stored ones end. Gives where they end.
    pub async fn add_part(
        &self,
        file: &BlobHash,
        start: u64,
        size: u64,
        part: &NewBlob,
    ) -> Result<u64> {
        let mut tx = self.begin_with(&[part]).await?;
        tx.lock(file.as_str()).await?;
        let received = received(&mut tx, file).await?;
        if start != received || size == 0 {
            originals::release(&mut tx, vec![part.blob.hash.clone()]).await?;
            tx.commit().await?;
            return self.delete_unreferenced().await.map(|()| received);
        }
        sql("INSERT INTO upload_parts (blob, file, start, size, received_at) VALUES ")
            .list(store::row![&part.blob.hash, file, start, size, store::now()])
            .execute(&mut tx)
            .await?;
        tx.commit().await.map(|()| start + size)
    }

    pub async fn discard_parts(&self, file: &BlobHash) -> Result<()> {
        let mut tx = self.db().begin().await?;
        let delete = sql("DELETE FROM upload_parts WHERE file = ? RETURNING blob").bind(file);
        let parts = delete.all(&mut tx).await?;
        originals::release(&mut tx, parts).await?;
        tx.commit().await?;
        self.delete_unreferenced().await
    }
}

/// How many bytes of the file are stored.
pub async fn received(target: impl Into<Target<'_>>, file: &BlobHash) -> Result<u64> {
    let last =
        sql("SELECT start + size FROM upload_parts WHERE file = ? ORDER BY start DESC LIMIT 1");
    Ok(last.bind(file).optional(target).await?.unwrap_or_default())
}

/// The blobs of a file's parts, in order.
pub async fn of_file(db: &Db, file: &BlobHash) -> Result<Vec<BlobHash>> {
    sql("SELECT blob FROM upload_parts WHERE file = ? ORDER BY start").bind(file).all(db).await
}

/// The files that have had no new part since `time`.
pub async fn idle_since(db: &Db, time: i64) -> Result<Vec<BlobHash>> {
    let idle = sql("SELECT file FROM upload_parts GROUP BY file HAVING MAX(received_at) < ?");
    idle.bind(time).all(db).await
}
