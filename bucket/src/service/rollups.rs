//! Counts kept ahead of time, so that no page has to scan the crashes.

use std::collections::BTreeMap;

use anyhow::Result;
use store::{Tx, row};

use super::ledger::{Cell, Changes};

/// Call this after `crashes` itself has changed.
pub async fn apply(tx: &mut Tx, changes: Changes) -> Result<()> {
    let by_bucket = total_by(&changes, |cell| &cell.bucket_id);
    let update = "UPDATE buckets SET count = count + change.column2,
            first_seen = (SELECT MIN(occurred_at) FROM crashes WHERE bucket_id = buckets.id),
            last_seen = (SELECT MAX(occurred_at) FROM crashes WHERE bucket_id = buckets.id)
        FROM (VALUES {rows}) AS change WHERE buckets.id = change.column1";
    tx.execute_rows(update, by_bucket.into_iter().map(|(id, change)| row![id, change]).collect())
        .await?;

    let by_day = total_by(&changes, |cell| (&cell.bucket_id, cell.day));
    let rows = by_day.into_iter().map(|((id, day), change)| row![id, day, change]);
    let upsert = "INSERT INTO daily_counts (bucket_id, day, count) VALUES {rows}
        ON CONFLICT (bucket_id, day) DO UPDATE SET count = daily_counts.count + excluded.count";
    tx.execute_rows(upsert, rows.collect()).await
}

fn total_by<'a, K: Ord>(changes: &'a Changes, key: impl Fn(&'a Cell) -> K) -> BTreeMap<K, i64> {
    let mut totals = BTreeMap::new();
    for (cell, change) in changes {
        *totals.entry(key(cell)).or_default() += change;
    }
    totals
}
