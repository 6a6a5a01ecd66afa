//! Rows of the `buckets` and `crashes` tables.

use std::collections::HashMap;

use anyhow::{Context, Result};
pub use crash::BucketStatus as Status;
use crash::{BucketId, CrashId, UploadId};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::{FromRow, Row, Target, Tx, Value, counters, row, sql};

use super::ledger;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bucket {
    pub id: BucketId,
    pub signature: String,
    pub component: String,
    pub owner: Option<String>,
    /// Its crashes lack symbols, and will move when those arrive.
    pub provisional: bool,
    pub created_at: Timestamp,
    pub count: i64,
    pub first_seen: Option<Timestamp>,
    pub last_seen: Option<Timestamp>,
    pub status: Status,
    pub fixed_in: Option<String>,
    /// A note or workaround.
    pub note: Option<String>,
    pub ticket: Option<String>,
    pub merged_into: Option<BucketId>,
    pub triaged_at: Option<Timestamp>,
    pub regressed_at: Option<Timestamp>,
}

impl Bucket {
    pub const COLUMNS: &str = "buckets.id, buckets.signature, buckets.component, buckets.owner, \
        buckets.provisional, buckets.created_at, buckets.count, buckets.first_seen, \
        buckets.last_seen, buckets.status, buckets.fixed_in, buckets.note, buckets.ticket, \
        buckets.merged_into, buckets.triaged_at, buckets.regressed_at";

    pub async fn get(target: impl Into<Target<'_>>, id: &BucketId) -> Result<Option<Self>> {
        Ok(Self::load(target, row![id]).await?.pop())
    }

    /// Those of `ids` that exist, in no particular order.
    pub async fn load(target: impl Into<Target<'_>>, ids: Vec<Value>) -> Result<Vec<Self>> {
        let query = format!("SELECT {} FROM buckets WHERE id IN {{keys}}", Self::COLUMNS);
        sql(query).all_in(ids, target).await
    }

    /// Writes the labels and the triage state. Counts are the ledger's.
    pub async fn save(&self, tx: &mut Tx) -> Result<()> {
        let now = counters::add(tx, ledger::CLOCK, 1).await?;
        sql("UPDATE buckets SET component = ?, owner = ?, status = ?, fixed_in = ?, note = ?,
             ticket = ?, merged_into = ?, triaged_at = ?, regressed_at = ?, changed = ?
             WHERE id = ?")
        .bind(&self.component)
        .bind(self.owner.as_ref())
        .bind(self.status.as_str())
        .bind(self.fixed_in.as_ref())
        .bind(self.note.as_ref())
        .bind(self.ticket.as_ref())
        .bind(self.merged_into.as_ref())
        .bind(self.triaged_at)
        .bind(self.regressed_at)
        .bind(now)
        .bind(&self.id)
        .execute(tx)
        .await
        .map(drop)
    }
}

impl FromRow for Bucket {
    fn from_row(mut row: Row) -> Result<Self> {
        Ok(Self {
            id: row.take()?,
            signature: row.take()?,
            component: row.take()?,
            owner: row.take()?,
            provisional: row.take()?,
            created_at: row.take()?,
            count: row.take()?,
            first_seen: row.take()?,
            last_seen: row.take()?,
            status: row.take::<String>()?.parse().context("unknown status")?,
            fixed_in: row.take()?,
            note: row.take()?,
            ticket: row.take()?,
            merged_into: row.take()?,
            triaged_at: row.take()?,
            regressed_at: row.take()?,
        })
    }
}

/// Some buckets, and all that they are merged into.
pub struct Lineage(pub HashMap<BucketId, Bucket>);

impl Lineage {
    pub async fn load(target: impl Into<Target<'_>>, mut ids: Vec<BucketId>) -> Result<Self> {
        let (mut target, mut found) = (target.into(), HashMap::new());
        while !ids.is_empty() {
            ids.sort();
            ids.dedup();
            let buckets = Bucket::load(target.reborrow(), Value::all(&ids)).await?;
            ids = buckets.iter().filter_map(|bucket| bucket.merged_into.clone()).collect();
            found.extend(buckets.into_iter().map(|bucket| (bucket.id.clone(), bucket)));
            ids.retain(|id| !found.contains_key(id));
        }
        Ok(Self(found))
    }

    /// The bucket that holds the crashes of `id`: itself, unless it was merged.
    pub fn root(&self, id: &BucketId) -> Option<&Bucket> {
        let parent = |bucket: &&Bucket| self.0.get(bucket.merged_into.as_ref()?);
        std::iter::successors(self.0.get(id), parent).take(self.0.len()).last()
    }
}

/// Where a crash is counted, and what it can be filtered by.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CrashRow {
    pub id: CrashId,
    pub upload_id: UploadId,
    pub revision: i64,
    pub signature_key: BucketId,
    pub bucket_id: BucketId,
    /// The time of the crash if known, else of receipt.
    pub occurred_at: Timestamp,
    pub received_at: Timestamp,
    /// Empty when unknown, like the next three.
    pub product: String,
    pub version: String,
    pub os: String,
    pub customer: String,
    pub case_id: Option<String>,
    pub reason: Option<String>,
    pub message: Option<String>,
}

impl CrashRow {
    pub const COLUMNS: &str = "crashes.id, crashes.upload_id, crashes.revision, \
        crashes.signature_key, crashes.bucket_id, crashes.occurred_at, crashes.received_at, \
        crashes.product, crashes.version, crashes.os, crashes.customer, crashes.case_id, \
        crashes.reason, crashes.message";

    pub async fn get(target: impl Into<Target<'_>>, id: &CrashId) -> Result<Option<Self>> {
        Ok(Self::load(target, row![id]).await?.pop())
    }

    /// Those of `ids` that exist, in no particular order.
    pub async fn load(target: impl Into<Target<'_>>, ids: Vec<Value>) -> Result<Vec<Self>> {
        let query = format!("SELECT {} FROM crashes WHERE id IN {{keys}}", Self::COLUMNS);
        sql(query).all_in(ids, target).await
    }

    /// In the order of [`CrashRow::COLUMNS`].
    pub(super) fn values(&self) -> Vec<Value> {
        row![
            &self.id,
            &self.upload_id,
            self.revision,
            &self.signature_key,
            &self.bucket_id,
            self.occurred_at,
            self.received_at,
            &self.product,
            &self.version,
            &self.os,
            &self.customer,
            self.case_id.as_ref(),
            self.reason.as_ref(),
            self.message.as_ref(),
        ]
    }
}

impl FromRow for CrashRow {
    fn from_row(mut row: Row) -> Result<Self> {
        Ok(Self {
            id: row.take()?,
            upload_id: row.take()?,
            revision: row.take()?,
            signature_key: row.take()?,
            bucket_id: row.take()?,
            occurred_at: row.take()?,
            received_at: row.take()?,
            product: row.take()?,
            version: row.take()?,
            os: row.take()?,
            customer: row.take()?,
            case_id: row.take()?,
            reason: row.take()?,
            message: row.take()?,
        })
    }
}
