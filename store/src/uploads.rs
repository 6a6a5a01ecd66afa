//! The `uploads` table, which every stage reads.

use anyhow::{Context, Result};
use crash::{Channel, CrashId, Upload, UploadId, UploadState};

use crate::{Db, FromRow, Json, Row, Target, Tx, Value, counters, row, sql};

/// What [`UploadRecord`] is read from.
pub const COLUMNS: &str = "uploads.id, uploads.blob, uploads.size, uploads.received_at, \
    uploads.channel, uploads.fields, uploads.revision, uploads.analyzed, uploads.state, \
    uploads.error";

/// An upload, and how far the pipeline has got with it.
#[derive(Clone, Debug)]
pub struct UploadRecord {
    pub upload: Upload,
    pub revision: i64,
    /// The last revision that the symbolicate stage finished.
    pub analyzed: i64,
    pub state: UploadState,
    pub error: Option<String>,
}

impl FromRow for UploadRecord {
    fn from_row(mut row: Row) -> Result<Self> {
        Ok(Self {
            upload: Upload {
                id: row.take()?,
                blob: row.take()?,
                size: row.take()?,
                received_at: row.take()?,
                channel: Channel::from_name(&row.take::<String>()?).context("unknown channel")?,
                fields: row.take::<Json<_>>()?.0,
            },
            revision: row.take()?,
            analyzed: row.take()?,
            state: UploadState::from_name(&row.take::<String>()?).context("unknown state")?,
            error: row.take()?,
        })
    }
}

/// Records uploads as queued at revision 1, and gives the ids of those that were not known.
pub async fn insert(tx: &mut Tx, uploads: &[&Upload]) -> Result<Vec<UploadId>> {
    // One order of locking for everyone, so that two transactions cannot deadlock.
    let mut uploads = uploads.to_vec();
    uploads.sort_by_key(|upload| &upload.id);
    let mut rows = Vec::new();
    for Upload { id, blob, size, received_at, channel, fields } in uploads {
        rows.push(row![
            id,
            blob,
            *size,
            *received_at,
            channel.as_str(),
            serde_json::to_string(fields)?,
            &fields.name,
            fields.customer.as_ref(),
            fields.case.as_ref(),
        ]);
    }
    let statement = "INSERT INTO uploads
        (id, blob, size, received_at, channel, fields, name, customer, case_id)
        VALUES {rows} ON CONFLICT (id) DO NOTHING RETURNING id";
    let new: Vec<UploadId> = tx.query_rows(statement, rows).await?;
    if !new.is_empty() {
        counters::add(tx, counters::UPLOADS, new.len() as i64).await?;
    }
    Ok(new)
}

/// Those of `ids` that exist, in no particular order.
pub async fn load(target: impl Into<Target<'_>>, ids: Vec<Value>) -> Result<Vec<UploadRecord>> {
    sql(format!("SELECT {COLUMNS} FROM uploads WHERE id IN {{keys}}")).all_in(ids, target).await
}

pub async fn get(target: impl Into<Target<'_>>, id: &UploadId) -> Result<Option<UploadRecord>> {
    Ok(load(target, row![id]).await?.pop())
}

/// The crashes found in an upload, in their order there.
pub async fn crashes(target: impl Into<Target<'_>>, id: &UploadId) -> Result<Vec<CrashId>> {
    sql("SELECT crash_id FROM upload_crashes WHERE upload_id = ? ORDER BY position")
        .bind(id)
        .all(target)
        .await
}

/// Queues uploads at their next revision. The caller publishes an event for each one returned.
pub async fn advance_revision(tx: &mut Tx, ids: Vec<Value>) -> Result<Vec<UploadRecord>> {
    sql(format!(
        "UPDATE uploads SET revision = revision + 1, state = 'queued'
         WHERE id IN {{keys}} RETURNING {COLUMNS}"
    ))
    .all_in(ids, tx)
    .await
}

/// What is waiting for one stage.
#[derive(Clone, Debug)]
pub struct Backlog {
    pub name: &'static str,
    pub uploads: u64,
    /// How long ago the oldest arrived. Rework is left out, since its uploads are old by nature.
    pub oldest_seconds: f64,
}

pub async fn backlog(db: &Db) -> Result<[Backlog; 2]> {
    let rows: Vec<(bool, u64, Option<i64>)> = sql(
        "SELECT analyzed = revision, COUNT(*), MIN(CASE WHEN revision = 1 THEN received_at END)
             FROM uploads WHERE state = 'queued' GROUP BY 1",
    )
    .all(db)
    .await?;
    Ok([("symbolicate", false), ("bucket", true)].map(|(name, analyzed)| {
        let (_, uploads, oldest) =
            rows.iter().find(|row| row.0 == analyzed).copied().unwrap_or_default();
        let oldest_seconds = oldest.map_or(0.0, |at| (crate::now() - at).max(0) as f64 / 1000.0);
        Backlog { name, uploads, oldest_seconds }
    }))
}
