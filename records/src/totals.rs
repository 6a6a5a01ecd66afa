//! How much the installation holds, and how much of it is waiting.

use anyhow::Result;
use store::{Db, select, selected, sql};

pub struct Totals {
    pub uploads: i64,
    pub crashes: i64,
    /// Those that have crashes.
    pub buckets: i64,
    pub failed: i64,
    pub queued: i64,
    /// Sets of crashes that new symbols have yet to be applied to, or an upgrade has yet to read.
    pub repairs: i64,
}

selected!(Totals, "buckets":
    uploads = "COALESCE((SELECT value FROM counters WHERE name = 'uploads'), 0)",
    crashes = "CAST(COALESCE(SUM(count), 0) AS BIGINT)",
    buckets = "COUNT(*)",
    failed = "(SELECT COUNT(*) FROM uploads WHERE state = 'failed')",
    queued = "(SELECT COUNT(*) FROM uploads WHERE state = 'queued')",
    repairs = "(SELECT COUNT(*) FROM chores WHERE kind IN ('repair', 'read_evidence'))",
);

/// All from one moment.
pub async fn get(db: &Db) -> Result<Totals> {
    select::<Totals>("buckets WHERE count > 0").one(db).await
}

/// Whether late symbols, or uploads that were received by `time`, are still being worked.
pub async fn is_busy(db: &Db, time: i64) -> Result<bool> {
    let busy = sql("SELECT EXISTS (SELECT 1 FROM chores WHERE kind IN ('repair', 'read_evidence'))
         OR EXISTS (SELECT 1 FROM uploads WHERE state = 'queued' AND received_at <= ?)");
    busy.bind(time).one(db).await
}

/// What is waiting for one stage.
#[derive(Clone, Debug)]
pub struct Backlog {
    pub name: &'static str,
    pub uploads: u64,
    /// How long ago the oldest arrived. Rework is left out, since its uploads are old by nature.
    pub oldest_seconds: f64,
}

pub async fn backlog(db: &Db) -> Result<[Backlog; 2]> {
    let rows: Vec<(bool, u64, Option<i64>)> = sql(
        "SELECT analyzed = revision, COUNT(*), MIN(CASE WHEN revision = 1 THEN received_at END)
             FROM uploads WHERE state = 'queued' GROUP BY 1",
    )
    .all(db)
    .await?;
    Ok([("symbolicate", false), ("bucket", true)].map(|(name, analyzed)| {
        let (_, uploads, oldest) =
            rows.iter().find(|row| row.0 == analyzed).copied().unwrap_or_default();
        let oldest_seconds = oldest.map_or(0.0, |at| (store::now() - at).max(0) as f64 / 1000.0);
        Backlog { name, uploads, oldest_seconds }
    }))
}
