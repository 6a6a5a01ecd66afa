//! Named totals, moved in the transaction that changes what they count.

use anyhow::Result;
use store::{Target, Tx, sql};

/// The number of rows in `uploads`.
pub const UPLOADS: &str = "uploads";
/// Orders all changes to crashes and buckets, so that a reader can follow them.
pub const CLOCK: &str = "ledger";

/// Gives the new value. The row stays locked to the end of the transaction.
pub async fn add(tx: &mut Tx, name: &str, amount: i64) -> Result<i64> {
    sql("INSERT INTO counters (name, value) VALUES (?, ?)
         ON CONFLICT (name) DO UPDATE SET value = counters.value + excluded.value RETURNING value")
    .bind(name)
    .bind(amount)
    .one(tx)
    .await
}

pub async fn get(target: impl Into<Target<'_>>, name: &str) -> Result<i64> {
    let value =
        sql("SELECT value FROM counters WHERE name = ?").bind(name).optional(target).await?;
    Ok(value.unwrap_or(0))
}
