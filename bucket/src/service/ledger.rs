//! The only writer of `crashes`. Every count moves with the rows that it counts.

use anyhow::Result;
use crash::{BucketId, CrashId};
use store::{Tx, Value, counters, row, sql};

use super::{CrashRow, rollups};

pub const DAY_MILLIS: i64 = 86_400_000;

/// The counter that orders all changes to crashes and buckets, so that a reader can follow them.
pub const CLOCK: &str = "ledger";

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
    let now = counters::add(tx, CLOCK, new.len() as i64 + 1).await?;
    let delete = sql("DELETE FROM crashes WHERE id IN {keys} RETURNING number");
    let deleted: Vec<i64> =
        delete.all_in(Value::all(old.iter().map(|it| &it.id)), &mut *tx).await?;
    let deleted = deleted.into_iter().map(|number| row![now, number]).collect();
    tx.execute_rows("INSERT INTO crash_changes (changed, number) VALUES {rows}", deleted).await?;

    let columns = CrashRow::COLUMNS.replace("crashes.", "");
    let insert = format!("INSERT INTO crashes ({columns}, number) VALUES {{rows}}");
    let rows = new
        .iter()
        .zip(now - new.len() as i64..)
        .map(|(crash, number)| crash.values().into_iter().chain(row![number]).collect());
    tx.execute_rows(&insert, rows.collect()).await?;

    let lost = old.iter().map(|row| (&row.bucket_id, -1));
    rollups::apply(tx, lost.chain(new.iter().map(|row| (&row.bucket_id, 1))).collect()).await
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
    let now = counters::add(tx, CLOCK, 1).await?;
    let record = sql("INSERT INTO crash_changes (changed, number) SELECT ?, number FROM crashes");
    chosen(record.bind(now)).execute(&mut *tx).await?;
    let moved = chosen(sql("UPDATE crashes SET bucket_id = ?").bind(to)).execute(&mut *tx).await?;
    rollups::apply(tx, vec![(from, -(moved as i64)), (to, moved as i64)]).await
}
