//! How far each consumer has read in each shard.

use anyhow::Result;
use store::{Db, Tx, row, sql};

use crate::Cut;

/// A merged shard is the successor of two, so its cursor may exist already.
pub async fn add_cursors(tx: &mut Tx, consumer: &str, cut: Cut) -> Result<()> {
    let rows = cut.into_iter().map(|(shard, offset)| row![consumer, shard, offset, false]);
    let insert = "INSERT INTO stream_cursors (consumer, shard, position, done) VALUES {rows}
        ON CONFLICT (consumer, shard) DO NOTHING";
    tx.execute_rows(insert, rows.collect()).await
}

pub async fn open_cursors(db: &Db, consumer: &str) -> Result<Cut> {
    let query = sql("SELECT shard, position FROM stream_cursors WHERE consumer = ? AND done = 0");
    Ok(query.bind(consumer).all::<(u64, u64)>(db).await?.into_iter().collect())
}
