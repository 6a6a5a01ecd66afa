//! Accepting a file: store the bytes, record them, publish a pointer, and only then answer.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use bytesize::ByteSize;
use crash::{Channel, Fields, Lane, Upload, UploadEvent, UploadId};
use futures_util::{Stream, StreamExt};
use metrics::counter;
use serde::Deserialize;
use store::{Blob, Blobs, Spool, Tx, Value, sql, uploads};
use stream::Streams;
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
    blobs: Blobs,
    streams: Streams,
    settings: IntakeSettings,
    waiting: mpsc::Sender<Waiting>,
}

struct Waiting {
    upload: Upload,
    recorded: oneshot::Sender<Result<(), SharedError>>,
}

/// One failed commit, told to everyone who was in it.
#[derive(Clone, Debug, thiserror::Error)]
#[error("cannot record the upload")]
struct SharedError(#[source] Arc<dyn std::error::Error + Send + Sync>);

impl Intake {
    pub fn new(blobs: Blobs, streams: Streams, settings: IntakeSettings) -> Self {
        let (waiting, queue) = mpsc::channel(MOST_PER_COMMIT);
        tokio::spawn(commit_in_groups(streams.clone(), queue));
        Self { blobs, streams, settings, waiting }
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
        let mut spool = self.blobs.spool();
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
        check_lengths(&fields)?;
        let upload = Self::describe(self.blobs.put(spool).await?, fields, channel)?;
        let id = upload.id.clone();
        let (recorded, answer) = oneshot::channel();
        let stopping = || anyhow!("the server is stopping");
        self.waiting.send(Waiting { upload, recorded }).await.map_err(|_| stopping())?;
        answer.await.map_err(|_| stopping())??;
        Ok(id)
    }

    /// The record for a stored file, for a caller that commits it through [`Intake::record`].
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

    /// Records uploads in a transaction of the caller's.
    pub async fn record(&self, tx: &mut Tx, uploads: &[&Upload]) -> Result<()> {
        record(&self.streams, tx, uploads).await
    }

    /// Has an upload worked again from its original. Gives false if there is no such upload.
    pub async fn process_again(&self, id: &UploadId) -> Result<bool> {
        let mut tx = self.streams.db().begin().await?;
        let Some(record) = uploads::advance_revision(&mut tx, store::row![id]).await?.pop() else {
            return Ok(false);
        };
        let lane = Lane::of(&Upload { channel: Channel::Upload, ..record.upload });
        let event = UploadEvent { upload: id.clone(), revision: record.revision };
        self.streams.publish(&mut tx, lane.uploads(), &[event]).await?;
        tx.commit().await.map(|()| true)
    }
}

fn check_lengths(fields: &Fields) -> Result<(), TooLarge> {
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

async fn commit_in_groups(streams: Streams, mut queue: mpsc::Receiver<Waiting>) {
    let mut group = Vec::new();
    while queue.recv_many(&mut group, MOST_PER_COMMIT).await > 0 {
        let commit = async {
            let mut tx = streams.db().begin().await?;
            // Whoever came while the database was busy joins in.
            group.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(MOST_PER_COMMIT));
            let uploads: Vec<_> = group.iter().map(|waiting| &waiting.upload).collect();
            record(&streams, &mut tx, &uploads).await?;
            tx.commit().await
        };
        let outcome = commit.await.map_err(SharedError::from);
        for waiting in group.drain(..) {
            waiting.recorded.send(outcome.clone()).ok();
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

async fn record(streams: &Streams, tx: &mut Tx, batch: &[&Upload]) -> Result<()> {
    let mut new: HashSet<UploadId> = uploads::insert(tx, batch).await?.into_iter().collect();
    let mut lanes: BTreeMap<Lane, Vec<UploadEvent>> = BTreeMap::new();
    let (mut accepted, mut repeated) = (Vec::new(), Vec::new());
    for upload in batch {
        if new.remove(&upload.id) {
            let event = UploadEvent { upload: upload.id.clone(), revision: 1 };
            lanes.entry(Lane::of(upload)).or_default().push(event);
            accepted.push((upload.id.clone(), upload.channel.as_str(), upload.size));
        } else {
            repeated.push(Value::from(&upload.id));
        }
    }
    // Sending a failed file again is a request to try it again.
    let failed = sql("SELECT id FROM uploads WHERE state = 'failed' AND id IN {keys}");
    let failed: Vec<UploadId> = failed.all_in(repeated, &mut *tx).await?;
    for record in uploads::advance_revision(tx, Value::all(&failed)).await? {
        let event = UploadEvent { upload: record.upload.id.clone(), revision: record.revision };
        lanes.entry(Lane::of(&record.upload)).or_default().push(event);
    }
    for (lane, events) in lanes {
        streams.publish(tx, lane.uploads(), &events).await?;
    }
    tx.on_commit(move || {
        for (upload, channel, bytes) in accepted {
            counter!("uploads_total", "channel" => channel).increment(1);
            counter!("stage_bytes_total", "stage" => "ingest").increment(bytes);
            counter!("stage_events_total", "stage" => "ingest").increment(1);
            tracing::debug_span!("ingest", %upload).in_scope(|| tracing::debug!(bytes, "accepted"));
        }
    });
    Ok(())
}
