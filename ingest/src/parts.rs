//! Large files that arrive in parts. The parts are blobs and rows, so a sender can go on after a
//! restart, or through another process.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::time::Duration;

use anyhow::Result;
use api::uploads::Receipt as Standing;
use bytes::Bytes;
use crash::{BlobHash, Channel, Fields, UploadId, UploadState};
use futures_util::{Stream, StreamExt, stream};
use store::{Blob, BlobMissing, Blobs, Db, Spool, Target, sql, uploads};
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use crate::{Intake, TooLarge};

/// The length of [`store::random_id`], with which each part's blob starts.
const PREFIX_BYTES: u64 = 32;
const HOUR: Duration = Duration::from_secs(3600);

pub struct Parts {
    pub db: Db,
    pub blobs: Blobs,
    pub intake: Intake,
}

impl Parts {
    /// Adds a part, if `start` is where the file's stored parts end.
    pub async fn add<E: Into<anyhow::Error>>(
        &self,
        file: &BlobHash,
        start: u64,
        body: impl Stream<Item = Result<Bytes, E>>,
    ) -> Result<Standing> {
        let limit = self.intake.max_upload();
        let prefixed = stream::iter([Ok(store::random_id().into())]).chain(body);
        let spool = self.intake.receive(prefixed, limit + PREFIX_BYTES).await?;
        let size = spool.size() - PREFIX_BYTES;
        self.check_size(start.saturating_add(size))?;
        let blob = self.blobs.put(spool).await?;

        let mut tx = self.db.begin().await?;
        tx.lock(file.as_str()).await?;
        let received = received(&mut tx, file).await?;
        if start != received || size == 0 {
            drop(tx);
            self.blobs.delete(&blob.hash).await?;
            return Ok(Standing::Partial { received });
        }
        let insert =
            "INSERT INTO upload_parts (blob, file, start, size, received_at) VALUES {rows}";
        tx.execute_rows(insert, vec![store::row![&blob.hash, file, start, size, store::now()]])
            .await?;
        tx.commit().await?;
        Ok(Standing::Partial { received: start + size })
    }

    /// Accepts the file as an upload if all of it is here. Asking again gives the same answer.
    pub async fn finish(&self, file: Blob, fields: Fields, channel: Channel) -> Result<Standing> {
        self.check_size(file.size)?;
        let id = Intake::describe(file.clone(), fields.clone(), channel)?.id;
        if self.is_known(&id).await? {
            return Ok(Standing::Accepted { id });
        }
        let received = received(&self.db, &file.hash).await?;
        if received < file.size {
            return Ok(Standing::Partial { received });
        }
        let standing = match self.join(&file.hash).await? {
            Some(spool) => {
                Standing::Accepted { id: self.intake.accept(spool, fields, channel).await? }
            }
            None => Standing::Partial { received: 0 },
        };
        self.discard(&file.hash).await?;
        Ok(standing)
    }

    /// Deletes the parts of files whose senders have given up, now and every hour.
    pub async fn expire(&self, after_hours: u32, shutdown: CancellationToken) {
        let forever = async {
            loop {
                let before = store::now() - i64::from(after_hours) * HOUR.as_millis() as i64;
                if let Err(error) = self.discard_older(before).await {
                    tracing::warn!("cannot delete abandoned uploads: {error:#}");
                }
                tokio::time::sleep(HOUR).await;
            }
        };
        shutdown.run_until_cancelled(forever).await;
    }

    fn check_size(&self, size: u64) -> Result<(), TooLarge> {
        let limit = self.intake.max_upload();
        if size > limit.as_u64() {
            Err(TooLarge { what: "the file".into(), limit })
        } else {
            Ok(())
        }
    }

    /// As with a file that comes whole, sending a failed one again has it tried again.
    async fn is_known(&self, id: &UploadId) -> Result<bool> {
        match uploads::get(&self.db, id).await? {
            Some(known) if known.state == UploadState::Failed => {
                self.intake.process_again(id).await
            }
            known => Ok(known.is_some()),
        }
    }

    /// Gives nothing if a part is gone, or the parts do not make the file that was announced.
    async fn join(&self, file: &BlobHash) -> Result<Option<Spool>> {
        let mut spool = self.blobs.spool();
        for part in self.list(file).await? {
            let path = match self.blobs.local(&part).await {
                Err(error) if error.is::<BlobMissing>() => return Ok(None),
                path => path?,
            };
            spool = spawn_blocking(move || {
                let mut part = File::open(path)?;
                part.seek(SeekFrom::Start(PREFIX_BYTES))?;
                io::copy(&mut io::BufReader::with_capacity(1 << 20, part), &mut spool)
                    .map(|_| spool)
            })
            .await??;
        }
        Ok((spool.hash() == *file).then_some(spool))
    }

    async fn list(&self, file: &BlobHash) -> Result<Vec<BlobHash>> {
        sql("SELECT blob FROM upload_parts WHERE file = ? ORDER BY start")
            .bind(file)
            .all(&self.db)
            .await
    }

    /// Rows go last, so that a kill leaves no blob that nothing names.
    async fn discard(&self, file: &BlobHash) -> Result<()> {
        let parts = self.list(file).await?;
        for part in &parts {
            self.blobs.delete(part).await?;
        }
        let mut tx = self.db.begin().await?;
        let delete = sql("DELETE FROM upload_parts WHERE blob IN {keys}");
        delete.execute_in(store::Value::all(&parts), &mut tx).await?;
        tx.commit().await
    }

    async fn discard_older(&self, before: i64) -> Result<()> {
        let abandoned =
            sql("SELECT file FROM upload_parts GROUP BY file HAVING MAX(received_at) < ?");
        for file in abandoned.bind(before).all(&self.db).await? {
            self.discard(&file).await?;
        }
        Ok(())
    }
}

async fn received(target: impl Into<Target<'_>>, file: &BlobHash) -> Result<u64> {
    let last =
        sql("SELECT start + size FROM upload_parts WHERE file = ? ORDER BY start DESC LIMIT 1");
    Ok(last.bind(file).optional(target).await?.unwrap_or_default())
}
