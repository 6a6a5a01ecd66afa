//! The only writer of `crashes`. Every count moves with the rows that it counts.

use std::collections::BTreeMap;

use anyhow::Result;
use crash::{BucketId, CrashId};
use store::{Row, Tx, Value, sql};

use super::{CrashRow, rollups};

pub const DAY_MILLIS: i64 = 86_400_000;

/// Everything that a count can be broken down by.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Cell {
    pub bucket_id: BucketId,
    /// Days since 1970, in UTC.
    pub day: i64,
    pub product: String,
    pub version: String,
    pub os: String,
    pub customer: String,
}

/// How many crashes each cell gains or loses.
pub(super) type Changes = BTreeMap<Cell, i64>;

/// Take this before reading anything that decides a change to buckets, signatures or crashes.
/// It is what makes two workers that meet a new bug at once create one bucket.
pub async fn lock(tx: &mut Tx) -> Result<()> {
    tx.lock("buckets").await
}

/// Adds crashes, or replaces those that exist. Their buckets must exist, and ids be distinct.
pub async fn put(tx: &mut Tx, rows: &[CrashRow]) -> Result<()> {
    let old = CrashRow::load(&mut *tx, Value::all(rows.iter().map(|row| &row.id))).await?;
    replace(tx, &old, rows).await
}

/// Deletes crashes and takes them out of every count.
pub async fn remove(tx: &mut Tx, ids: &[CrashId]) -> Result<()> {
    let old = CrashRow::load(&mut *tx, Value::all(ids)).await?;
    replace(tx, &old, &[]).await
}

pub(super) async fn replace(tx: &mut Tx, old: &[CrashRow], new: &[CrashRow]) -> Result<()> {
    let old_ids = Value::all(old.iter().map(|row| &row.id));
    sql("DELETE FROM crashes WHERE id IN {keys}").execute_in(old_ids, tx).await?;
    let columns = CrashRow::COLUMNS.replace("crashes.", "");
    let insert = format!("INSERT INTO crashes ({columns}) VALUES {{rows}}");
    tx.execute_rows(&insert, new.iter().map(CrashRow::values).collect()).await?;

    let mut changes = Changes::new();
    for (rows, change) in [(old, -1), (new, 1)] {
        for row in rows {
            *changes.entry(Cell::of(row)).or_default() += change;
        }
    }
    rollups::apply(tx, changes).await
}

/// Moves the crashes whose signature belongs to `home`, or with `None` all, between two buckets.
pub(super) async fn transfer(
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
    let cells = format!(
        "SELECT occurred_at / {DAY_MILLIS}, product, version, os, customer, COUNT(*) FROM crashes"
    );
    let cells = chosen(sql(cells)).push(" GROUP BY 1, 2, 3, 4, 5");
    let mut changes = Changes::new();
    for mut row in cells.all::<Row>(&mut *tx).await? {
        let (day, product, version) = (row.take()?, row.take()?, row.take()?);
        let (os, customer, count) = (row.take()?, row.take()?, row.take::<i64>()?);
        let cell = Cell { bucket_id: from.clone(), day, product, version, os, customer };
        changes.insert(Cell { bucket_id: to.clone(), ..cell.clone() }, count);
        changes.insert(cell, -count);
    }
    chosen(sql("UPDATE crashes SET bucket_id = ?").bind(to)).execute(&mut *tx).await?;
    rollups::apply(tx, changes).await
}

impl Cell {
    fn of(row: &CrashRow) -> Self {
        Self {
            bucket_id: row.bucket_id.clone(),
            day: row.occurred_at.as_millisecond() / DAY_MILLIS,
            product: row.product.clone(),
            version: row.version.clone(),
            os: row.os.clone(),
            customer: row.customer.clone(),
        }
    }
}
