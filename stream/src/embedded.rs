//! A stream in two SQL tables. Its shards never seal, and an offset counts events.

use anyhow::Result;
use async_trait::async_trait;
use store::{Db, Tx, row, sql};

use crate::{Cut, Event, Position, Read, Stream};

/// Shards let several workers share a stream, which only PostgreSQL allows.
const SHARED_SHARDS: u64 = 8;

pub struct EmbeddedStream {
    db: Db,
    topic: &'static str,
    shards: u64,
}

impl EmbeddedStream {
    pub fn new(db: Db, topic: &'static str) -> Self {
        Self { shards: if db.is_shared() { SHARED_SHARDS } else { 1 }, db, topic }
    }

    /// Positions come from the shard's row, which stays locked until commit. A sequence would let
    /// a later position commit first, and a reader step over the earlier one. All the events go to
    /// one shard, so that two appends cannot deadlock.
    pub async fn append_in(&self, tx: &mut Tx, events: Vec<Event>) -> Result<()> {
        let Some(first) = events.first() else { return Ok(()) };
        let shard = u64::from(blake3::hash(first.key.as_bytes()).as_bytes()[0]) % self.shards;
        let tail: u64 =
            sql("INSERT INTO stream_shards (topic, shard, head, tail) VALUES (?, ?, 0, ?)
             ON CONFLICT (topic, shard) DO UPDATE SET tail = stream_shards.tail + excluded.tail
             RETURNING tail")
            .bind(self.topic)
            .bind(shard)
            .bind(events.len())
            .one(&mut *tx)
            .await?;
        let positions = tail - events.len() as u64..;
        let rows = positions.zip(events).map(|(at, event)| row![self.topic, shard, at, event.body]);
        let insert = "INSERT INTO stream_events (topic, shard, position, body) VALUES {rows}";
        tx.execute_rows(insert, rows.collect()).await
    }

    async fn cut(&self, query: &'static str) -> Result<Cut> {
        let used: Vec<(u64, u64)> = sql(query).bind(self.topic).all(&self.db).await?;
        Ok((0..self.shards).map(|shard| (shard, 0)).chain(used).collect())
    }
}

#[async_trait]
impl Stream for EmbeddedStream {
    async fn open(&self) -> Result<String> {
        // It lives and dies with the cursors that point into it.
        Ok("embedded".to_owned())
    }

    async fn append(&self, events: Vec<Event>) -> Result<()> {
        let mut tx = self.db.begin().await?;
        self.append_in(&mut tx, events).await?;
        tx.commit().await
    }

    async fn read(&self, at: Position, most: usize) -> Result<Read> {
        let rows: Vec<(u64, Option<Vec<u8>>)> = sql("SELECT shards.head, events.body
             FROM stream_shards shards LEFT JOIN stream_events events
               ON events.topic = shards.topic AND events.shard = shards.shard
               AND events.position >= ? AND events.position < ?
             WHERE shards.topic = ? AND shards.shard = ? ORDER BY events.position")
        .bind(at.offset)
        .bind(at.offset + most as u64)
        .bind(self.topic)
        .bind(at.shard)
        .all(&self.db)
        .await?;
        if rows.first().is_some_and(|(head, _)| *head > at.offset) {
            return Ok(Read::Truncated);
        }
        let events: Vec<_> = rows.into_iter().filter_map(|(_, body)| body).collect();
        let next = at.offset + events.len() as u64;
        Ok(if events.is_empty() { Read::Idle } else { Read::Events { events, next } })
    }

    async fn head(&self) -> Result<Cut> {
        self.cut("SELECT shard, head FROM stream_shards WHERE topic = ?").await
    }

    async fn tail(&self) -> Result<Cut> {
        self.cut("SELECT shard, tail FROM stream_shards WHERE topic = ?").await
    }

    async fn truncate(&self, before: &Cut) -> Result<()> {
        for (&shard, &offset) in before {
            let mut tx = self.db.begin().await?;
            sql("DELETE FROM stream_events WHERE topic = ? AND shard = ? AND position < ?")
                .bind(self.topic)
                .bind(shard)
                .bind(offset)
                .execute(&mut tx)
                .await?;
            sql("UPDATE stream_shards SET head = ? WHERE topic = ? AND shard = ? AND head < ?")
                .bind(offset)
                .bind(self.topic)
                .bind(shard)
                .bind(offset)
                .execute(&mut tx)
                .await?;
            tx.commit().await?;
        }
        Ok(())
    }
}
