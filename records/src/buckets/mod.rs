//! Buckets: one bug each, with its signatures, its history, and the rules that sort crashes.

pub mod evidence;
pub mod history;
pub mod rules;
pub mod signatures;

use std::collections::HashMap;

use anyhow::Result;
use crash::{BucketId, BucketStatus, Fix};
use jiff::Timestamp;
use store::{Db, Target, Tx, Value, select, sql, stored};

use crate::{Sparse, counters, locks};

#[derive(Clone, Debug, PartialEq)]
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
    pub status: BucketStatus,
    pub fixes: Sparse<Vec<Fix>>,
    /// The one version that sums up `fixes`, if there is one.
    pub fixed_in: Option<String>,
    /// The workaround, which customers are told.
    pub note: Option<String>,
    pub ticket: Option<String>,
    pub merged_into: Option<BucketId>,
    pub triaged_at: Option<Timestamp>,
    pub regressed_at: Option<Timestamp>,
}

stored!(Bucket, "buckets":
    id, signature, component, owner, provisional, created_at, count, first_seen, last_seen, status,
    fixes, fixed_in, note, ticket, merged_into, triaged_at, regressed_at,
);

impl Bucket {
    /// Without crashes, and as yet untriaged.
    pub fn new(id: BucketId, signature: String, component: String, created_at: Timestamp) -> Self {
        Self {
            id,
            signature,
            component,
            owner: None,
            provisional: false,
            created_at,
            count: 0,
            first_seen: None,
            last_seen: None,
            status: BucketStatus::Open,
            fixes: Sparse::default(),
            fixed_in: None,
            note: None,
            ticket: None,
            merged_into: None,
            triaged_at: None,
            regressed_at: None,
        }
    }

    /// Writes the labels and the triage state. Counts move only with crashes.
    pub async fn save(&self, tx: &mut Tx) -> Result<()> {
        let now = counters::add(tx, counters::CLOCK, 1).await?;
        sql("UPDATE buckets SET signature = ?, component = ?, owner = ?, status = ?, fixed_in = ?,
             note = ?, ticket = ?, merged_into = ?, triaged_at = ?, regressed_at = ?, fixes = ?,
             provisional = ?, changed = ? WHERE id = ?")
        .bind(&self.signature)
        .bind(&self.component)
        .bind(self.owner.as_ref())
        .bind(self.status)
        .bind(self.fixed_in.as_ref())
        .bind(self.note.as_ref())
        .bind(self.ticket.as_ref())
        .bind(self.merged_into.as_ref())
        .bind(self.triaged_at)
        .bind(self.regressed_at)
        .bind(self.fixes.clone())
        .bind(self.provisional)
        .bind(now)
        .bind(&self.id)
        .execute(tx)
        .await
        .map(drop)
    }
}

/// Take this before reading anything that decides a change to buckets, signatures or crashes.
/// It is what makes two workers that meet a new bug at once create one bucket.
pub async fn lock(tx: &mut Tx) -> Result<()> {
    tx.lock(locks::BUCKETS).await
}

/// Adds those that do not exist yet.
pub async fn add(tx: &mut Tx, buckets: &[Bucket]) -> Result<()> {
    tx.insert_new("buckets", buckets).await
}

pub async fn get(target: impl Into<Target<'_>>, id: &BucketId) -> Result<Option<Bucket>> {
    Ok(load(target, [id]).await?.pop())
}

/// Those of `ids` that exist, in no particular order.
pub async fn load(
    target: impl Into<Target<'_>>,
    ids: impl IntoIterator<Item = &BucketId>,
) -> Result<Vec<Bucket>> {
    select::<Bucket>("buckets WHERE id IN {keys}").all_in(Value::all(ids), target).await
}

/// The buckets that are merged directly into any of these.
pub async fn merged_into(target: impl Into<Target<'_>>, ids: &[BucketId]) -> Result<Vec<Bucket>> {
    let query = select::<Bucket>("buckets WHERE merged_into IN {keys} ORDER BY signature");
    query.all_in(Value::all(ids), target).await
}

/// All that is merged into the bucket, directly or through others.
pub async fn absorbed_by(target: impl Into<Target<'_>>, id: &BucketId) -> Result<Vec<Bucket>> {
    let (mut target, mut all, mut ids) = (target.into(), Vec::<Bucket>::new(), vec![id.clone()]);
    while !ids.is_empty() {
        let mut found = merged_into(target.reborrow(), &ids).await?;
        found.retain(|bucket| bucket.id != *id);
        ids = found.iter().map(|bucket| bucket.id.clone()).collect();
        all.extend(found);
    }
    Ok(all)
}

/// The buckets whose `fixed_in` an earlier release set.
pub async fn with_old_fix(db: &Db) -> Result<Vec<BucketId>> {
    sql("SELECT id FROM buckets WHERE fixed_in IS NOT NULL AND fixes IS NULL").all(db).await
}

/// Some ids in their order, starting after `after`.
pub async fn ids_after(db: &Db, after: &BucketId, most: usize) -> Result<Vec<BucketId>> {
    sql("SELECT id FROM buckets WHERE id > ? ORDER BY id").bind(after).at_most(most).all(db).await
}

/// Has the processes that keep a tally read these buckets again.
async fn mark_changed(tx: &mut Tx, ids: &[BucketId]) -> Result<()> {
    if ids.is_empty() {
        return Ok(());
    }
    let now = counters::add(tx, counters::CLOCK, 1).await?;
    let update = sql("UPDATE buckets SET changed = ? WHERE id IN {keys}");
    update.bind(now).execute_in(Value::all(ids), tx).await
}

/// Some buckets, and all that they are merged into.
pub struct Lineage(pub HashMap<BucketId, Bucket>);

impl Lineage {
    pub async fn load(target: impl Into<Target<'_>>, mut ids: Vec<BucketId>) -> Result<Self> {
        let (mut target, mut found) = (target.into(), HashMap::new());
        while !ids.is_empty() {
            ids.sort();
            ids.dedup();
            let buckets = load(target.reborrow(), &ids).await?;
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
