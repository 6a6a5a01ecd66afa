//! Crashes: where each is counted, and what it can be filtered by.

mod update;

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::Result;
use crash::{BucketId, Crash, CrashId, Kind, Release, UploadId};
use jiff::Timestamp;
use store::{Db, Stored, Target, Tx, Value, row, select, selected, sql, stored};
pub(crate) use update::lock_for_removal;
pub use update::{Changes, Update};

use crate::{Labels, Sparse, counters, labels, reports};

const MESSAGE_CHARS: usize = 1000;

/// What follows from a crash's document and the rules, whoever sent it.
#[derive(Clone, Debug, PartialEq)]
pub struct Facts {
    pub id: CrashId,
    /// That of the document.
    pub revision: i64,
    pub signature_key: BucketId,
    pub bucket_id: BucketId,
    pub crashed_at: Option<Timestamp>,
    pub os: String,
    pub reason: Option<String>,
    pub message: Option<String>,
    pub built_as: Option<Release>,
    pub kind: Option<Kind>,
}

impl Facts {
    /// As yet in the bucket that its signature would open.
    pub fn new(crash: &Crash, revision: i64, signature_key: BucketId) -> Self {
        Self {
            id: crash.id.clone(),
            revision,
            bucket_id: signature_key.clone(),
            signature_key,
            crashed_at: None,
            os: crash.os.map(|os| os.as_str().to_owned()).unwrap_or_default(),
            reason: crash.reason.as_deref().map(labels::cut),
            message: None,
            kind: None,
            built_as: crash.built_as.as_ref().map(|built| {
                let [product, version] =
                    [&built.product, &built.version].map(|it| it.as_deref().map(labels::cut));
                Release { product, version }
            }),
        }
        .with_words_of(crash)
    }

    /// Takes the three that a crash can borrow from its lesser reports.
    fn with_words_of(self, crash: &Crash) -> Self {
        let message = crash.message.as_ref().map(|it| it.chars().take(MESSAGE_CHARS).collect());
        Self { crashed_at: crash.crashed_at, kind: crash.kind, message, ..self }
    }
}

/// A crash's [`Facts`], with what follows from the uploads that have it.
#[derive(Clone, Debug, PartialEq)]
pub struct CrashRow {
    pub id: CrashId,
    /// The upload that it is shown with.
    pub upload_id: UploadId,
    pub revision: i64,
    pub signature_key: BucketId,
    pub bucket_id: BucketId,
    /// The time of the crash if known, else of receipt.
    pub occurred_at: Timestamp,
    /// That of its first upload.
    pub received_at: Timestamp,
    /// Empty when unknown, like the next three.
    pub product: String,
    pub version: String,
    pub os: String,
    pub customer: String,
    pub case_id: Option<String>,
    pub reason: Option<String>,
    pub message: Option<String>,
    pub sent_as: SentAs,
    /// What its build says. The labels above follow it.
    pub built_as: Sparse<Option<Release>>,
    pub kind: Option<Kind>,
}

stored!(CrashRow, "crashes":
    id, upload_id, revision, signature_key, bucket_id, occurred_at, received_at, product, version,
    os, customer, case_id, reason, message, sent_as, built_as, kind,
);

/// The labels of each of a crash's uploads, if they are not all the same.
pub type SentAs = Sparse<Vec<Labels>>;

impl CrashRow {
    /// Those that it is shown with.
    pub fn labels(&self) -> Labels {
        let known = |text: &String| Some(text.clone()).filter(|text| !text.is_empty());
        let [product, version, customer] =
            [&self.product, &self.version, &self.customer].map(known);
        Labels { product, version, customer, case: self.case_id.clone() }
    }

    pub(crate) fn show_with(&mut self, labels: Labels) {
        [self.product, self.version, self.customer] =
            [labels.product, labels.version, labels.customer].map(Option::unwrap_or_default);
        self.case_id = labels.case;
    }

    /// Whether any of its uploads is from the customer with this key.
    pub(crate) fn is_from(&self, key: &str) -> bool {
        let others = self.sent_as.0.iter().filter_map(|it| it.customer.as_ref());
        others.chain([&self.customer]).any(|customer| crate::label_key(customer) == key)
    }

    pub fn facts(&self) -> Facts {
        let Self { id, revision, signature_key, bucket_id, os, reason, message, .. } = self.clone();
        let crashed_at = Some(self.occurred_at).filter(|at| *at != self.received_at);
        let (built_as, kind) = (self.built_as.0.clone(), self.kind);
        Facts {
            id,
            revision,
            signature_key,
            bucket_id,
            crashed_at,
            os,
            reason,
            message,
            built_as,
            kind,
        }
    }

    pub fn release(&self) -> Release {
        Release::new(Some(&self.product), Some(&self.version))
    }
}

/// The id of a crash that has been joined to another leads to that.
pub async fn get(db: &Db, id: &CrashId) -> Result<Option<CrashRow>> {
    match load(db, [id]).await?.pop() {
        Some(row) => Ok(Some(row)),
        None => {
            Ok(load(db, reports::crashes_of_readings(db, vec![id]).await?.values()).await?.pop())
        }
    }
}

/// Those of `ids` that exist, in no particular order.
pub async fn load(
    target: impl Into<Target<'_>>,
    ids: impl IntoIterator<Item = &CrashId>,
) -> Result<Vec<CrashRow>> {
    select::<CrashRow>("crashes WHERE id IN {keys}").all_in(Value::all(ids), target).await
}

struct Reported {
    by: UploadId,
    row: CrashRow,
}

selected!(Reported, "reports": by = "reports.upload_id"; row: CrashRow);

/// The crashes of those uploads that have any, in their order there.
pub async fn of_uploads(
    db: &Db,
    uploads: impl IntoIterator<Item = &UploadId>,
) -> Result<HashMap<UploadId, Vec<CrashRow>>> {
    let query = select::<Reported>(
        "reports JOIN crashes ON crashes.id = crash_id WHERE reports.upload_id IN {keys}
         ORDER BY reports.upload_id, position",
    );
    let (mut crashes, mut seen) = (HashMap::<_, Vec<_>>::new(), HashSet::new());
    for Reported { by, row } in query.all_in(Value::all(uploads), db).await? {
        if seen.insert((by.clone(), row.id.clone())) {
            crashes.entry(by).or_default().push(row);
        }
    }
    Ok(crashes)
}

/// The time and id of the oldest crash among a bucket's newest `rank`. `None` if it has fewer.
pub async fn nth_newest(
    db: &Db,
    bucket: &BucketId,
    rank: u64,
) -> Result<Option<(Timestamp, CrashId)>> {
    let query = sql("SELECT occurred_at, id FROM crashes WHERE bucket_id = ?
         ORDER BY occurred_at DESC, id DESC LIMIT 1 OFFSET ?");
    query.bind(bucket).bind(rank.saturating_sub(1)).optional(db).await
}

/// A page of the bucket's crashes that have this signature, oldest first.
pub async fn with_signature(
    tx: &mut Tx,
    bucket: &BucketId,
    key: &BucketId,
    after: Option<&CrashRow>,
    most: usize,
) -> Result<Vec<CrashRow>> {
    let mut query = select::<CrashRow>("crashes WHERE bucket_id = ? AND signature_key = ?");
    query = query.bind(bucket).bind(key);
    if let Some(row) = after {
        query = query.push(" AND (occurred_at, id) > (?, ?)").bind(row.occurred_at).bind(&row.id);
    }
    query.push(" ORDER BY occurred_at, id").at_most(most).all(tx).await
}

/// The bucket's latest crashes, without those whose details are only in an archive.
pub async fn latest_with_details(db: &Db, bucket: &BucketId, most: usize) -> Result<Vec<CrashId>> {
    let query = sql("SELECT id FROM (SELECT id, occurred_at FROM crashes WHERE bucket_id = ?
         ORDER BY occurred_at DESC, id DESC LIMIT ?) AS latest
         WHERE EXISTS (SELECT 1 FROM analyses WHERE crash_id = id) ORDER BY occurred_at DESC, id DESC");
    query.bind(bucket).bind(most as i64).all(db).await
}

/// The only writer of rows: it deletes `old`, adds `new`, and moves every count with them. The
/// server writes through [`Update`], which derives the rows.
pub async fn replace(tx: &mut Tx, old: &[CrashRow], new: &[CrashRow]) -> Result<()> {
    if old.is_empty() && new.is_empty() {
        return Ok(());
    }
    let now = counters::add(tx, counters::CLOCK, new.len() as i64 + 1).await?;
    let delete = sql("DELETE FROM crashes WHERE id IN {keys} RETURNING number");
    let deleted: Vec<i64> =
        delete.all_in(Value::all(old.iter().map(|it| &it.id)), &mut *tx).await?;
    let deleted = deleted.into_iter().map(|number| row![now, number]).collect();
    tx.execute_rows("INSERT INTO crash_changes (changed, number) VALUES {rows}", deleted).await?;

    let insert = format!("INSERT INTO crashes ({}, number) VALUES {{rows}}", CrashRow::names());
    let rows = (new.iter().zip(now - new.len() as i64..))
        .map(|(crash, number)| crash.values().into_iter().chain(row![number]).collect());
    tx.execute_rows(&insert, rows.collect()).await?;

    let lost = old.iter().map(|row| (&row.bucket_id, -1));
    count(tx, lost.chain(new.iter().map(|row| (&row.bucket_id, 1))).collect()).await
}

/// Moves the crashes whose signature belongs to `home`, or with `None` all, between two buckets.
pub async fn transfer(
    tx: &mut Tx,
    home: Option<&BucketId>,
    from: &BucketId,
    to: &BucketId,
) -> Result<()> {
    let chosen = |query: store::Query| {
        let query = query.push(" WHERE bucket_id = ?").bind(from);
        match home {
            Some(home) => query
                .push(" AND signature_key IN (SELECT key FROM signatures WHERE bucket_id = ?)")
                .bind(home),
            None => query,
        }
    };
    let now = counters::add(tx, counters::CLOCK, 1).await?;
    let record = sql("INSERT INTO crash_changes (changed, number) SELECT ?, number FROM crashes");
    chosen(record.bind(now)).execute(&mut *tx).await?;
    let moved = chosen(sql("UPDATE crashes SET bucket_id = ?").bind(to)).execute(&mut *tx).await?;
    count(tx, vec![(from, -(moved as i64)), (to, moved as i64)]).await
}

/// Gives each bucket what it has gained or lost, and its first and last crash's dates.
pub(crate) async fn count(tx: &mut Tx, changes: Vec<(&BucketId, i64)>) -> Result<()> {
    let mut totals = BTreeMap::<_, i64>::new();
    for (bucket, change) in changes {
        *totals.entry(bucket).or_default() += change;
    }
    let update = "UPDATE buckets SET count = count + change.column2,
            first_seen = (SELECT MIN(occurred_at) FROM crashes WHERE bucket_id = buckets.id),
            last_seen = (SELECT MAX(occurred_at) FROM crashes WHERE bucket_id = buckets.id)
        FROM (VALUES {rows}) AS change WHERE buckets.id = change.column1";
    tx.execute_rows(update, totals.into_iter().map(|(id, change)| row![id, change]).collect()).await
}
