//! Uploads: one sending of one file each, and how far the pipeline has got with it.

use std::collections::{BTreeMap, HashSet};

use anyhow::Result;
use crash::{BlobHash, Channel, Crash, Fields, Lane, Upload, UploadEvent, UploadId, UploadState};
use jiff::Timestamp;
use store::{Blob, Db, FromRow, Row, Selected, Target, Tx, Value, row, select, selected, sql};

use crate::corrections::Correction;
use crate::{Records, counters, document, label_key};

/// An upload, and how far the pipeline has got with it.
#[derive(Clone, Debug)]
pub struct UploadRecord {
    pub upload: Upload,
    pub revision: i64,
    /// The last revision that the symbolicate stage finished.
    pub analyzed: i64,
    pub state: UploadState,
    pub error: Option<String>,
    /// The changes of its labels, oldest first.
    pub history: Vec<Correction>,
}

struct Columns {
    id: UploadId,
    blob: BlobHash,
    size: u64,
    received_at: Timestamp,
    channel: Channel,
    fields: Fields,
    revision: i64,
    analyzed: i64,
    state: UploadState,
    error: Option<String>,
    history: Vec<Correction>,
}

selected!(Columns, "uploads":
    id, blob, size, received_at, channel, fields: Json, revision, analyzed, state, error,
    history: Json = "COALESCE(uploads.history, '[]')",
);

impl Selected for UploadRecord {
    fn columns() -> String {
        Columns::columns()
    }

    fn take(row: &mut Row) -> Result<Self> {
        let Columns {
            id,
            blob,
            size,
            received_at,
            channel,
            fields,
            revision,
            analyzed,
            state,
            error,
            history,
        } = Columns::take(row)?;
        let upload = Upload { id, blob, size, received_at, channel, fields };
        Ok(Self { upload, revision, analyzed, state, error, history })
    }
}

impl FromRow for UploadRecord {
    fn from_row(mut row: Row) -> Result<Self> {
        Self::take(&mut row)
    }
}

impl UploadRecord {
    /// Asks for its present revision to be worked.
    pub fn event(&self) -> UploadEvent {
        UploadEvent { upload: self.upload.id.clone(), revision: self.revision }
    }
}

/// An upload's own file and its attachments.
pub fn files_of(upload: &Upload) -> Vec<Blob> {
    let attachments = upload.fields.attachments.iter().map(|it| (&it.blob, it.size));
    let all = std::iter::once((&upload.blob, upload.size)).chain(attachments);
    all.map(|(hash, size)| Blob { hash: hash.clone(), size }).collect()
}

/// Those of `ids` that exist, in no particular order.
pub async fn load(
    target: impl Into<Target<'_>>,
    ids: impl IntoIterator<Item = &UploadId>,
) -> Result<Vec<UploadRecord>> {
    select::<UploadRecord>("uploads WHERE id IN {keys}").all_in(Value::all(ids), target).await
}

pub async fn get(target: impl Into<Target<'_>>, id: &UploadId) -> Result<Option<UploadRecord>> {
    select::<UploadRecord>("uploads WHERE id = ?").bind(id).optional(target).await
}

/// Some of those that gave no crash, newest first, and how many there are.
pub async fn failed(db: &Db, part: std::ops::Range<usize>) -> Result<(Vec<UploadRecord>, usize)> {
    let failed = select::<UploadRecord>("uploads WHERE state = 'failed' ORDER BY received_at DESC");
    let records = failed.at_most(part.len()).push(" OFFSET ?").bind(part.start).all(db).await?;
    let total: u64 = sql("SELECT COUNT(*) FROM uploads WHERE state = 'failed'").one(db).await?;
    Ok((records, total as usize))
}

/// Goes through uploads, oldest first, a page at a time.
pub struct Scan {
    condition: &'static str,
    after: (i64, UploadId),
}

impl Scan {
    pub const PAGE: usize = 2000;

    pub fn all() -> Self {
        Self::of("1 = 1")
    }

    /// Those that wait for the symbolicate stage.
    pub fn unanalysed() -> Self {
        Self::of("state = 'queued' AND analyzed < revision")
    }

    /// Those that wait for the bucket stage.
    pub fn unplaced() -> Self {
        Self::of("state = 'queued' AND analyzed = revision")
    }

    fn of(condition: &'static str) -> Self {
        Self { condition, after: (i64::MIN, UploadId::default()) }
    }

    /// After `None`, a later call gives the uploads that have arrived since.
    pub async fn next(
        &mut self,
        target: impl Into<Target<'_>>,
    ) -> Result<Option<Vec<UploadRecord>>> {
        let (time, id) = &self.after;
        let query = select::<UploadRecord>("uploads WHERE ")
            .push(self.condition)
            .push(" AND received_at >= ? AND (received_at > ? OR id > ?) ORDER BY received_at, id");
        let query = query.bind(*time).bind(*time).bind(id).at_most(Self::PAGE);
        let page: Vec<UploadRecord> = query.all(target).await?;
        let Some(last) = page.last() else { return Ok(None) };
        self.after = (last.upload.received_at.as_millisecond(), last.upload.id.clone());
        Ok(Some(page))
    }
}

/// The threads that it has of a live process with no sign of trouble.
pub async fn snapshot(db: &Db, id: &UploadId) -> Result<Option<Crash>> {
    let query = sql("SELECT snapshot FROM uploads WHERE id = ? AND snapshot IS NOT NULL").bind(id);
    query.optional::<Vec<u8>>(db).await?.as_deref().map(document::decode).transpose()
}

/// Those of the uploads that have a [`snapshot`].
pub async fn with_snapshot(db: &Db, ids: Vec<&UploadId>) -> Result<HashSet<UploadId>> {
    let query = sql("SELECT id FROM uploads WHERE id IN {keys} AND snapshot IS NOT NULL");
    Ok(query.all_in(Value::all(ids), db).await?.into_iter().collect())
}

impl Records {
    /// Has the upload read again as that of a process which hung.
    pub async fn declare_hang(&self, id: &UploadId) -> Result<()> {
        let mut tx = self.db().begin().await?;
        let Some(mut record) = advance(&mut tx, "1 = 1", [id]).await?.pop() else { return Ok(()) };
        record.upload.fields.hang = true;
        let update = sql("UPDATE uploads SET fields = ? WHERE id = ?");
        update
            .bind(serde_json::to_string(&record.upload.fields)?)
            .bind(id)
            .execute(&mut tx)
            .await?;
        self.queue(&mut tx, vec![(Lane::of(&record.upload), record.event())]).await?;
        tx.commit().await
    }

    /// Records uploads and queues them, in a transaction that holds their files: see
    /// [`Records::begin_with`]. Gives those that were not known. Sending a failed one again is a
    /// request to try it again.
    pub async fn add_uploads<'a>(
        &self,
        tx: &mut Tx,
        batch: &[&'a Upload],
    ) -> Result<Vec<&'a Upload>> {
        let mut ids: HashSet<_> = insert(tx, batch).await?.into_iter().collect();
        let (new, repeated): (Vec<&Upload>, Vec<_>) =
            batch.iter().partition(|upload| ids.remove(&upload.id));
        let retried = advance(tx, "state = 'failed'", repeated.iter().map(|it| &it.id)).await?;
        count(tx, new.len() as i64).await?;
        let first =
            |it: &&Upload| (Lane::of(it), UploadEvent { upload: it.id.clone(), revision: 1 });
        let again = retried.iter().map(|it| (Lane::of(&it.upload), it.event()));
        self.queue(tx, new.iter().map(first).chain(again).collect()).await?;
        Ok(new)
    }

    /// Has an upload worked again for someone who is waiting. Gives false if there is none such.
    pub async fn process_again(&self, id: &UploadId) -> Result<bool> {
        let mut tx = self.db().begin().await?;
        let Some(record) = advance(&mut tx, "1 = 1", [id]).await?.pop() else { return Ok(false) };
        let event = record.event();
        let lane = Lane::of(&Upload { channel: Channel::Upload, ..record.upload });
        self.queue(&mut tx, vec![(lane, event)]).await?;
        tx.commit().await.map(|()| true)
    }

    /// Has uploads worked again behind everything else.
    pub(crate) async fn rework(&self, tx: &mut Tx, ids: &[UploadId]) -> Result<()> {
        let records = advance(tx, "1 = 1", ids).await?;
        self.queue(tx, records.iter().map(|it| (Lane::Bulk, it.event())).collect()).await
    }

    /// Hands uploads to the symbolicate stage.
    pub async fn queue(&self, tx: &mut Tx, events: Vec<(Lane, UploadEvent)>) -> Result<()> {
        let mut lanes: BTreeMap<Lane, Vec<UploadEvent>> = BTreeMap::new();
        for (lane, event) in events {
            lanes.entry(lane).or_default().push(event);
        }
        for (lane, events) in lanes {
            self.streams.publish(tx, lane.uploads(), &events).await?;
        }
        Ok(())
    }
}

/// Writes uploads as queued at revision 1, and gives the ids of those that were not known.
pub(crate) async fn insert(tx: &mut Tx, uploads: &[&Upload]) -> Result<Vec<UploadId>> {
    // One order of locking for everyone, so that two transactions cannot deadlock.
    let mut uploads = uploads.to_vec();
    uploads.sort_by_key(|upload| &upload.id);
    let mut rows = Vec::new();
    for Upload { id, blob, size, received_at, channel, fields } in &uploads {
        let (json, customer, case) =
            (serde_json::to_string(fields)?, fields.customer.as_ref(), fields.case.as_ref());
        let own = row![id, blob, *size, *received_at, *channel, json, &fields.name, customer, case];
        rows.push([own, label_columns(fields)].concat());
    }
    let insert = "INSERT INTO uploads (id, blob, size, received_at, channel, fields, name,
            customer, case_id, product, version, customer_key, case_key)
        VALUES {rows} ON CONFLICT (id) DO NOTHING RETURNING id";
    let new = tx.query_rows(insert, rows).await?;
    refer_to_attachments(tx, &uploads).await.map(|()| new)
}

/// The values of `product`, `version`, `customer_key` and `case_key`.
pub(crate) fn label_columns(fields: &Fields) -> Vec<Value> {
    let [customer, case] = [&fields.customer, &fields.case].map(|it| it.as_deref().map(label_key));
    row![fields.product.as_ref(), fields.version.as_ref(), customer, case]
}

pub(crate) async fn refer_to_attachments(tx: &mut Tx, uploads: &[&Upload]) -> Result<()> {
    let mut rows = Vec::new();
    for Upload { id, fields, .. } in uploads {
        rows.extend(fields.attachments.iter().map(|it| row![id, &it.blob]));
    }
    let insert = "INSERT INTO attachments (upload_id, blob) VALUES {rows} ON CONFLICT DO NOTHING";
    tx.execute_rows(insert, rows).await
}

/// Every intake waits for this row, so it comes after the uploads' own rows.
pub(crate) async fn count(tx: &mut Tx, change: i64) -> Result<()> {
    if change != 0 {
        counters::add(tx, counters::UPLOADS, change).await?;
    }
    Ok(())
}

/// Queues those that meet the condition at their next revision. The caller publishes the events.
pub(crate) async fn advance(
    tx: &mut Tx,
    condition: &str,
    ids: impl IntoIterator<Item = &UploadId>,
) -> Result<Vec<UploadRecord>> {
    let columns = UploadRecord::columns();
    let update = sql(format!(
        "UPDATE uploads SET revision = revision + 1, state = 'queued'
         WHERE {condition} AND id IN {{keys}} RETURNING {columns}"
    ));
    update.all_in(Value::all(ids), tx).await
}

/// An upload that has come to the end of the pipeline.
pub struct Finished {
    pub id: UploadId,
    pub state: UploadState,
    pub revision: i64,
    pub received_at: Timestamp,
}

selected!(Finished, "uploads": id, state, revision, received_at);

/// Marks uploads as done or failed. One that has been queued again, or erased, is passed over.
pub async fn finish(tx: &mut Tx, events: &[UploadEvent]) -> Result<Vec<Finished>> {
    let finish = format!(
        "UPDATE uploads SET state = CASE
             WHEN error IS NULL OR snapshot IS NOT NULL
               OR EXISTS (SELECT 1 FROM reports WHERE upload_id = uploads.id)
             THEN 'done' ELSE 'failed' END
         FROM (VALUES {{rows}}) AS event
         WHERE id = event.column1 AND revision = event.column2 AND analyzed = revision
           AND state <> 'done' AND state <> 'failed'
         RETURNING {}",
        Finished::columns()
    );
    tx.query_rows(&finish, events.iter().map(|it| row![&it.upload, it.revision]).collect()).await
}
