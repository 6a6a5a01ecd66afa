//! What happened to each bucket, and who did it.

use anyhow::Result;
use crash::BucketId;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::{FromRow, Row, Target, Tx, row, sql};

/// Signalled when an entry is committed.
pub const CHANNEL: &str = "bucket-events";

/// A bucket got its first crash.
pub const CREATED: &str = "created";
/// A bucket was made by a change of rules, from crashes already known.
pub const REGROUPED: &str = "regrouped";
/// A resolved bucket was reopened. The detail is the version that crashed.
pub const REGRESSED: &str = "regressed";
/// A bucket crashed far more than usual. The detail is the count for the last 24 hours.
pub const SPIKED: &str = "spiked";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub id: String,
    pub bucket_id: BucketId,
    pub at: Timestamp,
    /// `None` for the pipeline.
    pub actor: Option<String>,
    pub action: String,
    pub detail: Option<String>,
}

impl Entry {
    pub const COLUMNS: &str = "id, bucket_id, at, actor, action, detail";

    pub fn now(bucket: &BucketId, actor: Option<&str>, action: &str, detail: Option<&str>) -> Self {
        let at = Timestamp::now();
        Self {
            // Sorts by time, even within the millisecond that SQL keeps.
            id: format!("{:016x}{}", at.as_nanosecond(), &store::random_id()[..16]),
            bucket_id: bucket.clone(),
            at,
            actor: actor.map(Into::into),
            action: action.to_owned(),
            detail: detail.map(Into::into),
        }
    }
}

impl FromRow for Entry {
    fn from_row(mut row: Row) -> Result<Self> {
        let (id, bucket_id, at) = (row.take()?, row.take()?, row.take()?);
        Ok(Self { id, bucket_id, at, actor: row.take()?, action: row.take()?, detail: row.take()? })
    }
}

/// Entries that exist already are left alone.
pub async fn add(tx: &mut Tx, entries: Vec<Entry>) -> Result<()> {
    if !entries.is_empty() {
        tx.signal(CHANNEL);
    }
    let rows = (entries.into_iter())
        .map(|it| row![it.id, &it.bucket_id, it.at, it.actor, it.action, it.detail]);
    let columns = Entry::COLUMNS;
    let insert = format!(
        "INSERT INTO bucket_events ({columns}) VALUES {{rows}} ON CONFLICT (id) DO NOTHING"
    );
    tx.execute_rows(&insert, rows.collect()).await
}

/// Newest first.
pub async fn of_bucket(target: impl Into<Target<'_>>, bucket: &BucketId) -> Result<Vec<Entry>> {
    let columns = Entry::COLUMNS;
    let query = format!("SELECT {columns} FROM bucket_events WHERE bucket_id = ? ORDER BY id DESC");
    sql(query).bind(bucket).all(target).await
}
