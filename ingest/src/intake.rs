//! Accepting a file: store the bytes, record them, publish a pointer, and only then answer.

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use bytesize::ByteSize;
use crash::{Attachment, Channel, Fields, Upload, UploadId};
use futures_util::{Stream, StreamExt};
use metrics::counter;
use records::{Records, originals, upload_span};
use serde::Deserialize;
use store::{Blob, NewBlob, Spool, Tx};
use tokio::sync::{mpsc, oneshot};

const MOST_PER_COMMIT: usize = 256;
const FIELD_BYTES: usize = 255;
const NAME_BYTES: usize = 1024;

/// The `[intake]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct IntakeSettings {
    pub max_upload: ByteSize,
    /// How long an interrupted upload can be continued.
    pub resume_hours: u32,
}

impl Default for IntakeSettings {
    fn default() -> Self {
        Self { max_upload: ByteSize::gib(64), resume_hours: 72 }
    }
}

/// The sender passed a limit, so sending the same again will not help.
#[derive(Debug, thiserror::Error)]
#[error("{what} is larger than the limit of {limit}")]
pub struct TooLarge {
    pub what: String,
    pub limit: ByteSize,
}

/// Clones share one queue, so that uploads arriving together share one commit.
#[derive(Clone)]
pub struct Intake {
    records: Records,
    settings: IntakeSettings,
    waiting: mpsc::Sender<Waiting>,
}

/// An upload whose files are stored, and which has yet to be recorded.
pub(crate) struct Stored {
    pub upload: Upload,
    pub files: Vec<NewBlob>,
}

struct Waiting {
    stored: Stored,
    /// Gets it back if one of its files has been deleted meanwhile.
    answer: oneshot::Sender<Result<Answer, SharedError>>,
}

enum Answer {
    Recorded {
        is_new: bool,
    },
    /// One of its files was being deleted, and has to be stored again.
    TooLate(Box<Stored>),
}

/// An upload that is durable.
pub struct Kept {
    pub id: UploadId,
    /// False if the same had been sent before.
    pub is_new: bool,
}

/// One failed commit, told to everyone who was in it.
#[derive(Clone, Debug, thiserror::Error)]
#[error("cannot record the upload")]
struct SharedError(#[source] Arc<dyn std::error::Error + Send + Sync>);

impl Intake {
    pub fn new(records: Records, settings: IntakeSettings) -> Self {
        let (waiting, queue) = mpsc::channel(MOST_PER_COMMIT);
        tokio::spawn(commit_in_groups(records.clone(), queue));
        Self { records, settings, waiting }
    }

    pub(crate) fn records(&self) -> &Records {
        &self.records
    }

    pub fn max_upload(&self) -> ByteSize {
        self.settings.max_upload
    }

    /// Spools a body of at most `limit` bytes. Fails with [`TooLarge`], or with the body's error.
    pub async fn receive<E: Into<anyhow::Error>>(
        &self,
        body: impl Stream<Item = Result<Bytes, E>>,
        limit: ByteSize,
    ) -> Result<Spool> {
        let mut body = std::pin::pin!(body);
        let mut spool = self.records.blobs().spool();
        while let Some(bytes) = body.next().await {
            let bytes = bytes.map_err(Into::into)?;
            if spool.size() + bytes.len() as u64 > limit.as_u64() {
                return Err(TooLarge { what: "the file".to_owned(), limit }.into());
            }
            spool.append(&bytes).await.context("cannot store the file")?;
        }
        Ok(spool)
    }

    /// Returns once the file and its record are durable. Sending the same again is harmless.
    pub async fn accept(&self, spool: Spool, fields: Fields, channel: Channel) -> Result<UploadId> {
        Ok(self.accept_with(spool, Vec::new(), fields, channel).await?.id)
    }

    /// [`Intake::accept`] for a file that comes with named attachments.
    pub async fn accept_with(
        &self,
        spool: Spool,
        attachments: Vec<(String, Spool)>,
        mut fields: Fields,
        channel: Channel,
    ) -> Result<Kept> {
        check_lengths(&fields)?;
        let (blobs, mut files) = (self.records.blobs(), Vec::new());
        for (name, spool) in attachments {
            let file = blobs.put(spool).await?;
            let Blob { hash, size } = file.blob.clone();
            fields.attachments.push(Attachment { name, blob: hash, size });
            files.push(file);
        }
        let file = blobs.put(spool).await?;
        let upload = Self::describe(file.blob.clone(), fields, channel)?;
        files.push(file);

        let (id, (answer, outcome)) = (upload.id.clone(), oneshot::channel());
        let stopping = || anyhow!("the server is stopping");
        let waiting = Waiting { stored: Stored { upload, files }, answer };
        self.waiting.send(waiting).await.map_err(|_| stopping())?;
        let Stored { upload, files } = match outcome.await.map_err(|_| stopping())?? {
            Answer::Recorded { is_new } => return Ok(Kept { id, is_new }),
            Answer::TooLate(stored) => *stored,
        };
        // Alone, so that the group does not wait while its files are stored again.
        let mut tx = self.records.begin_with(&Vec::from_iter(&files)).await?;
        let is_new = record(&self.records, &mut tx, &[&upload]).await?.contains(&id);
        tx.commit().await.map(|()| Kept { id, is_new })
    }

    /// The record that a file with these fields gets.
    pub fn describe(blob: Blob, mut fields: Fields, channel: Channel) -> Result<Upload> {
        check_lengths(&fields)?;
        let Fields { product, version, customer, case, install_id, .. } = &mut fields;
        for field in [product, version, customer, case, install_id] {
            *field = field.as_deref().map(str::trim).filter(|it| !it.is_empty()).map(Into::into);
        }
        if fields.name.trim().is_empty() {
            fields.name = "upload".to_owned();
        }
        Ok(Upload {
            id: UploadId::new(&blob.hash, &serde_json::to_string(&fields)?),
            blob: blob.hash,
            size: blob.size,
            received_at: jiff::Timestamp::from_millisecond(store::now())?,
            channel,
            fields,
        })
    }
}

/// The limits on what a sender, or a correction, may say.
pub fn check_lengths(fields: &Fields) -> Result<(), TooLarge> {
    let limits = [
        ("name", Some(&fields.name), NAME_BYTES),
        ("product", fields.product.as_ref(), FIELD_BYTES),
        ("version", fields.version.as_ref(), FIELD_BYTES),
        ("customer", fields.customer.as_ref(), FIELD_BYTES),
        ("case", fields.case.as_ref(), FIELD_BYTES),
        ("install_id", fields.install_id.as_ref(), FIELD_BYTES),
    ];
    match limits.iter().find(|(_, value, limit)| value.is_some_and(|it| it.len() > *limit)) {
        Some((name, _, limit)) => {
            Err(TooLarge { what: format!("the field `{name}`"), limit: ByteSize(*limit as u64) })
        }
        None => Ok(()),
    }
}

async fn commit_in_groups(records: Records, mut queue: mpsc::Receiver<Waiting>) {
    let mut group = Vec::new();
    while queue.recv_many(&mut group, MOST_PER_COMMIT).await > 0 {
        let commit = async {
            let mut tx = records.db().begin().await?;
            // Whoever came while the database was busy joins in.
            group.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(MOST_PER_COMMIT));
            let files = Vec::from_iter(group.iter().flat_map(|it| &it.stored.files));
            let lost = originals::hold(&mut tx, &files).await?;
            let has_lost =
                |it: &mut Waiting| it.stored.files.iter().any(|it| lost.contains(&it.blob.hash));
            for Waiting { stored, answer } in group.extract_if(.., has_lost) {
                answer.send(Ok(Answer::TooLate(Box::new(stored)))).ok();
            }
            let uploads = Vec::from_iter(group.iter().map(|it| &it.stored.upload));
            let new = record(&records, &mut tx, &uploads).await?;
            tx.commit().await.map(|()| new)
        };
        let outcome = commit.await.map_err(SharedError::from);
        for Waiting { stored, answer } in group.drain(..) {
            let is_new = outcome.as_ref().map(|new| new.contains(&stored.upload.id));
            answer
                .send(is_new.map(|is_new| Answer::Recorded { is_new }).map_err(Clone::clone))
                .ok();
        }
    }
}

impl From<anyhow::Error> for SharedError {
    fn from(error: anyhow::Error) -> Self {
        let kind = match store::is_disk_full(&error) {
            true => std::io::ErrorKind::StorageFull,
            false => std::io::ErrorKind::Other,
        };
        Self(Arc::new(std::io::Error::new(kind, format!("{error:#}"))))
    }
}

/// `tx` must hold the uploads' files. Gives those that are new.
pub(crate) async fn record(
    records: &Records,
    tx: &mut Tx,
    batch: &[&Upload],
) -> Result<HashSet<UploadId>> {
    let new = records.add_uploads(tx, batch).await?;
    let ids = new.iter().map(|it| it.id.clone()).collect();
    let accepted =
        Vec::from_iter(new.iter().map(|it| (it.id.clone(), it.channel.as_str(), it.size)));
    tx.on_commit(move || {
        for (upload, channel, bytes) in accepted {
            counter!("uploads_total", "channel" => channel).increment(1);
            counter!("stage_bytes_total", "stage" => "ingest").increment(bytes);
            counter!("stage_events_total", "stage" => "ingest").increment(1);
            upload_span!("ingest", upload).in_scope(|| tracing::debug!(bytes, "accepted"));
        }
    });
    Ok(ids)
}
