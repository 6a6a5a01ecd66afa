//! Reading a stream from a position that is kept in SQL, one cursor per shard.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::try_join_all;
use serde::de::DeserializeOwned;
use store::{Db, Tx, sql};
use tokio::sync::watch;

use crate::backend::POLL_INTERVAL;
use crate::cursors::{add_cursors, open_cursors};
use crate::envelope::decode;
use crate::{Position, Read, Share, Stream, Streams};

/// How often to check that the stream is still the one that the cursors point into.
const REOPEN_INTERVAL: Duration = Duration::from_secs(10);
const FEWEST_PER_SHARD: usize = 8;

/// Reads for one named consumer. Any number of readers may share the name.
pub struct Reader {
    db: Db,
    stream: Arc<dyn Stream>,
    topic: &'static str,
    consumer: String,
    appended: watch::Receiver<()>,
    opened_at: Option<Instant>,
}

/// Events, and the moves of the cursors that acknowledge them.
pub struct Batch<T> {
    pub events: Vec<T>,
    /// The consumer has missed events: it is new, or the stream lost data. Before saving this
    /// batch, which has no events, it must make up for them from SQL.
    pub gap: bool,
    consumer: String,
    gap_stamp: i64,
    moves: Vec<Move>,
}

struct Move {
    from: Position,
    to: u64,
    /// Present when the shard has ended.
    successors: Option<Vec<u64>>,
}

impl Reader {
    pub fn new(streams: &Streams, topic: &'static str, consumer: &str) -> Result<Self> {
        Ok(Self {
            db: streams.db().clone(),
            stream: streams.stream(topic)?,
            topic,
            consumer: consumer.to_owned(),
            appended: streams.db().subscribe(topic),
            opened_at: None,
        })
    }

    /// Forgets a consumer, so that it no longer holds back truncation.
    pub async fn remove(tx: &mut Tx, consumer: &str) -> Result<()> {
        sql("DELETE FROM stream_consumers WHERE name = ?").bind(consumer).execute(&mut *tx).await?;
        sql("DELETE FROM stream_cursors WHERE consumer = ?").bind(consumer).execute(tx).await?;
        Ok(())
    }

    /// Gives about `most` events from this reader's share of the shards, or `None` if it has
    /// caught up. Until the batch is saved, the same events are given again.
    pub async fn poll<T: DeserializeOwned>(
        &mut self,
        share: Share,
        most: usize,
    ) -> Result<Option<Batch<T>>> {
        self.appended.mark_unchanged();
        // An error leaves this empty, so that the next poll opens the stream again.
        let opened_at = match self.opened_at.take() {
            Some(at) if at.elapsed() < REOPEN_INTERVAL => at,
            _ => self.open().await.map(|()| Instant::now())?,
        };
        let batch = self.read(share, most).await?;
        self.opened_at = Some(opened_at);
        Ok(batch)
    }

    /// Returns when there may be more to read.
    pub async fn wait(&mut self) {
        tokio::time::timeout(POLL_INTERVAL, self.appended.changed()).await.ok();
    }

    async fn open(&self) -> Result<()> {
        let id = self.stream.open().await?;
        let known =
            sql("SELECT stream_id FROM stream_consumers WHERE name = ?").bind(&self.consumer);
        match known.optional::<String>(&self.db).await? {
            Some(known) if known == id => return Ok(()),
            Some(_) => self.report_loss("it was created anew, or is on another back end now"),
            None => {}
        }
        self.restart(&id).await
    }

    fn report_loss(&self, cause: &str) {
        metrics::counter!("stream_losses_total", "stream" => self.topic).increment(1);
        tracing::error!(
            "the stream {} has lost its data: {cause}; rebuilding the unfinished work of {} from \
             the database",
            self.topic,
            self.consumer
        );
    }

    /// Puts the cursors at the head of the stream and records the gap.
    async fn restart(&self, stream_id: &str) -> Result<()> {
        let head = self.stream.head().await?;
        let mut tx = self.db.begin().await?;
        sql("INSERT INTO stream_consumers (name, topic, stream_id, gap) VALUES (?, ?, ?, ?)
             ON CONFLICT (name) DO UPDATE SET stream_id = excluded.stream_id, gap = excluded.gap")
        .bind(&self.consumer)
        .bind(self.topic)
        .bind(stream_id)
        .bind(store::now())
        .execute(&mut tx)
        .await?;
        let forget = sql("DELETE FROM stream_cursors WHERE consumer = ?").bind(&self.consumer);
        forget.execute(&mut tx).await?;
        add_cursors(&mut tx, &self.consumer, head).await?;
        tx.signal(self.topic);
        tx.commit().await
    }

    async fn read<T: DeserializeOwned>(
        &self,
        share: Share,
        most: usize,
    ) -> Result<Option<Batch<T>>> {
        let cursors: Vec<(i64, u64, u64)> = sql("SELECT gap, shard, position
             FROM stream_consumers JOIN stream_cursors ON consumer = name
             WHERE name = ? AND done = 0 ORDER BY shard")
        .bind(&self.consumer)
        .all(&self.db)
        .await?;
        let mut batch = Batch::new(&self.consumer, cursors.first().map_or(0, |cursor| cursor.0));
        if batch.gap {
            return Ok(share.includes(0).then_some(batch));
        }
        let mine: Vec<Position> = (cursors.into_iter().enumerate())
            .filter(|(index, _)| share.includes(*index))
            .map(|(_, (_, shard, offset))| Position { shard, offset })
            .collect();
        let each = most.div_ceil(mine.len().max(1)).max(FEWEST_PER_SHARD.min(most));
        let reads = try_join_all(mine.iter().map(|&at| self.stream.read(at, each))).await?;
        for (from, read) in mine.into_iter().zip(reads) {
            match read {
                Read::Idle => {}
                Read::Events { events, next } => {
                    self.decode_into(&mut batch.events, &events)?;
                    batch.moves.push(Move { from, to: next, successors: None });
                }
                Read::Sealed { successors } => {
                    batch.moves.push(Move { from, to: from.offset, successors: Some(successors) });
                }
                Read::Truncated => {
                    // Another reader may have moved on, and the stream been truncated behind it.
                    let now = open_cursors(&self.db, &self.consumer).await?;
                    if now.get(&from.shard) == Some(&from.offset) {
                        self.report_loss("events that were never read are gone");
                        self.restart(&self.stream.open().await?).await?;
                    }
                    return Ok(Some(Batch::new(&self.consumer, 0)));
                }
            }
        }
        Ok((!batch.moves.is_empty()).then_some(batch))
    }

    fn decode_into<T: DeserializeOwned>(
        &self,
        events: &mut Vec<T>,
        bodies: &[Vec<u8>],
    ) -> Result<()> {
        metrics::counter!("stream_read_events_total", "stream" => self.topic)
            .increment(bodies.len() as u64);
        for body in bodies {
            match decode(body)? {
                Some(event) => events.push(event),
                None => tracing::warn!("the stream {} holds an event that is not ours", self.topic),
            }
        }
        Ok(())
    }
}

impl<T> Batch<T> {
    fn new(consumer: &str, gap_stamp: i64) -> Self {
        let (consumer, gap) = (consumer.to_owned(), gap_stamp != 0);
        Self { events: Vec::new(), gap, consumer, gap_stamp, moves: Vec::new() }
    }

    /// Moves the cursors, in the transaction that holds the batch's output. Gives false if another
    /// reader got there first: then drop the transaction.
    pub async fn save(&self, tx: &mut Tx) -> Result<bool> {
        if self.gap {
            let close = sql("UPDATE stream_consumers SET gap = 0 WHERE name = ? AND gap = ?");
            return Ok(close.bind(&self.consumer).bind(self.gap_stamp).execute(tx).await? == 1);
        }
        for Move { from, to, successors } in &self.moves {
            let moved = sql("UPDATE stream_cursors SET position = ?, done = ?
                 WHERE consumer = ? AND shard = ? AND position = ? AND done = 0")
            .bind(*to)
            .bind(successors.is_some())
            .bind(&self.consumer)
            .bind(from.shard)
            .bind(from.offset)
            .execute(&mut *tx)
            .await?;
            if moved == 0 {
                return Ok(false);
            }
            let starts = successors.iter().flatten().map(|&shard| (shard, 0));
            add_cursors(tx, &self.consumer, starts.collect()).await?;
        }
        Ok(true)
    }
}
