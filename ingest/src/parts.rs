//! Large files that arrive in parts. The parts are blobs and rows, so a sender can go on after a
//! restart, or through another process.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::time::Duration;

use anyhow::Result;
use api::uploads::Receipt;
use bytes::Bytes;
use crash::{BlobHash, Channel, Fields, UploadId, UploadState};
use futures_util::{Stream, StreamExt, stream};
use records::{Records, parts, uploads};
use store::{Blob, Spool};
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use crate::{Intake, TooLarge};

/// The length of [`store::random_id`], with which each part's blob starts.
const PREFIX_BYTES: u64 = 32;
const HOUR: Duration = Duration::from_secs(3600);

/// The files that are still arriving.
pub struct Parts {
    pub intake: Intake,
}

impl Parts {
    /// Adds a part, if `start` is where the file's stored parts end.
    pub async fn add<E: Into<anyhow::Error>>(
        &self,
        file: &BlobHash,
        start: u64,
        body: impl Stream<Item = Result<Bytes, E>>,
    ) -> Result<Receipt> {
        let limit = self.intake.max_upload();
        let prefixed = stream::iter([Ok(store::random_id().into())]).chain(body);
        let spool = self.intake.receive(prefixed, limit + PREFIX_BYTES).await?;
        let size = spool.size() - PREFIX_BYTES;
        self.check_size(start.saturating_add(size))?;
        let part = self.records().blobs().put(spool).await?;
        Ok(Receipt::Partial { received: self.records().add_part(file, start, size, &part).await? })
    }

    /// Accepts the file as an upload if all of it is here. Asking again gives the same answer.
    pub async fn finish(&self, file: Blob, fields: Fields, channel: Channel) -> Result<Receipt> {
        self.check_size(file.size)?;
        let id = Intake::describe(file.clone(), fields.clone(), channel)?.id;
        if self.is_known(&id).await? {
            return Ok(Receipt::Accepted { id });
        }
        let received = parts::received(self.records().db(), &file.hash).await?;
        if received < file.size {
            return Ok(Receipt::Partial { received });
        }
        let receipt = match self.join(&file.hash).await? {
            Some(spool) => {
                Receipt::Accepted { id: self.intake.accept(spool, fields, channel).await? }
            }
            None => Receipt::Partial { received: 0 },
        };
        self.records().discard_parts(&file.hash).await?;
        Ok(receipt)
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
        match uploads::get(self.records().db(), id).await? {
            Some(known) if known.state == UploadState::Failed => {
                self.records().process_again(id).await
            }
            known => Ok(known.is_some()),
        }
    }

    /// Gives nothing if a part is gone, or the parts do not make the file that was announced.
    async fn join(&self, file: &BlobHash) -> Result<Option<Spool>> {
        let mut spool = self.records().blobs().spool();
        for part in parts::of_file(self.records().db(), file).await? {
            let Some(path) = self.records().blobs().local(&part).await? else { return Ok(None) };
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

    async fn discard_older(&self, before: i64) -> Result<()> {
        for file in parts::idle_since(self.records().db(), before).await? {
            self.records().discard_parts(&file).await?;
        }
        Ok(())
    }

    fn records(&self) -> &Records {
        self.intake.records()
    }
}
