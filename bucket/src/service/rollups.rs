//! Each bucket's count, and when it was first and last seen.

use std::collections::BTreeMap;

use anyhow::Result;
use crash::BucketId;
use store::{Tx, row};

/// Call this after `crashes` itself has changed, with what each bucket gained or lost.
pub async fn apply(tx: &mut Tx, changes: Vec<(&BucketId, i64)>) -> Result<()> {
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
