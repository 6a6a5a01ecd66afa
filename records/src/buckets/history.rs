//! What happened to each bucket, and who did it.

use anyhow::Result;
use crash::BucketId;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::{Db, Tx, Value, select, stored, stored_by_name};
use strum::{EnumString, IntoStaticStr};

/// Archives and the API show these by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, EnumString, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Action {
    /// It got its first crash.
    Created,
    /// It was made by a change of rules, from crashes already known.
    Regrouped,
    /// It was resolved, and a crash reopened it. The detail is the version that crashed.
    Regressed,
    /// Its regression is taken back, since no crash contradicts the fix any more.
    Retracted,
    /// A person has seen its regression.
    Acknowledged,
    /// It crashed far more than usual. The detail is the count for the last 24 hours.
    Spiked,
    /// The detail of these four is the new value, if there is one.
    Status,
    FixedIn,
    Note,
    Ticket,
    /// It was merged into another. The detail of this and of all that follow is the other bucket.
    Merged,
    Absorbed,
    Unmerged,
    /// A bucket that it had absorbed was unmerged.
    Released,
    /// It took over the triage of the bucket that its crashes came from.
    Inherited,
    /// Some of its crashes were split off, into a new bucket.
    Split,
    /// It is such a bucket.
    SplitFrom,
}

stored_by_name!(Action);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub id: String,
    pub bucket_id: BucketId,
    pub at: Timestamp,
    /// `None` for the pipeline.
    pub actor: Option<String>,
    pub action: Action,
    pub detail: Option<String>,
}

stored!(Entry, "bucket_events": id, bucket_id, at, actor, action, detail);

impl Entry {
    pub fn now(
        bucket: &BucketId,
        actor: Option<&str>,
        action: Action,
        detail: Option<&str>,
    ) -> Self {
        let at = Timestamp::now();
        Self {
            // Sorts by time, even within the millisecond that SQL keeps.
            id: format!("{:016x}{}", at.as_nanosecond(), &store::random_id()[..16]),
            bucket_id: bucket.clone(),
            at,
            actor: actor.map(Into::into),
            action,
            detail: detail.map(Into::into),
        }
    }
}

/// Entries that exist already are left alone.
pub async fn add(tx: &mut Tx, entries: &[Entry]) -> Result<()> {
    tx.insert_new("bucket_events", entries).await
}

/// Each bucket's are in order, oldest first.
pub async fn of_buckets(db: &Db, ids: impl IntoIterator<Item = &BucketId>) -> Result<Vec<Entry>> {
    let query = select::<Entry>("bucket_events WHERE bucket_id IN {keys} ORDER BY id");
    query.all_in(Value::all(ids), db).await
}

/// Newest first.
pub async fn of_bucket(db: &Db, id: &BucketId) -> Result<Vec<Entry>> {
    Ok(of_buckets(db, [id]).await?.into_iter().rev().collect())
}

/// The bucket that this history's was split off, if any.
pub fn split_from(history: &[Entry]) -> Option<BucketId> {
    history.iter().find(|it| it.action == Action::SplitFrom)?.detail.clone().map(Into::into)
}
