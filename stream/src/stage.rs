//! The one loop that runs every stage.

use std::panic::AssertUnwindSafe;
use std::time::Instant;

use anyhow::{Result, anyhow};
use async_trait::async_trait;
use futures_util::FutureExt;
use futures_util::future::try_join_all;
use metrics::{counter, histogram};
use serde::de::DeserializeOwned;
use store::{Backoff, Tx};
use tokio_util::sync::CancellationToken;

use crate::{Batch, Reader, Streams, Team};

/// A step of the pipeline. An event can arrive twice, late or out of order, and batches from
/// several streams and processes run at once.
///
/// An error means that something the stage depends on is down, and the whole batch is tried again
/// later. Bad input is therefore an output, never an error.
#[async_trait]
pub trait Stage: Send + Sync {
    type Event: DeserializeOwned + Send + Sync;
    type Output: Send;

    const NAME: &'static str;
    /// About how many events to take at once.
    const BATCH: usize;

    /// Does the slow work, outside any transaction. `topic` is the stream the events came from.
    async fn process(&self, topic: &'static str, events: Vec<Self::Event>) -> Result<Self::Output>;

    /// Writes the output and publishes what follows from it. The position moves in the same
    /// transaction.
    async fn commit(&self, tx: &mut Tx, output: Self::Output) -> Result<()>;

    /// Events on `topic` may have been lost: publishes again whatever SQL shows to be unfinished.
    async fn recover(&self, tx: &mut Tx, topic: &'static str) -> Result<()>;
}

impl Streams {
    /// Runs a stage on each of `topics` until `shutdown`, then finishes the batches in hand.
    pub async fn run<S: Stage>(
        &self,
        stage: &S,
        topics: &[&'static str],
        shutdown: CancellationToken,
    ) -> Result<()> {
        let team = Team::join(self.db(), S::NAME);
        let lanes = topics.iter().map(|topic| self.run_lane(stage, topic, &team, &shutdown));
        let outcome = try_join_all(lanes).await;
        team.leave().await;
        outcome.map(drop)
    }

    async fn run_lane<S: Stage>(
        &self,
        stage: &S,
        topic: &'static str,
        team: &Team,
        shutdown: &CancellationToken,
    ) -> Result<()> {
        let mut reader = Reader::new(self, topic, &format!("{}/{topic}", S::NAME))?;
        let mut backoff = Backoff::new(format!("the {} stage on {topic}", S::NAME));
        let mut share = team.share();
        loop {
            let mine = *share.borrow_and_update();
            let poll = shutdown.run_until_cancelled(reader.poll(mine, S::BATCH));
            let outcome = match poll.await {
                None => return Ok(()),
                Some(Ok(Some(batch))) => self.run_measured(stage, topic, batch).await,
                Some(Ok(None)) => {
                    tokio::select! {
                        () = reader.wait() => {}
                        _ = share.changed() => {}
                        () = shutdown.cancelled() => {}
                    }
                    Ok(())
                }
                Some(Err(error)) => Err(error),
            };
            shutdown.run_until_cancelled(backoff.check(outcome)).await;
        }
    }

    async fn run_measured<S: Stage>(
        &self,
        stage: &S,
        topic: &'static str,
        batch: Batch<S::Event>,
    ) -> Result<()> {
        let (started, events) = (Instant::now(), batch.events.len() as u64);
        let run = AssertUnwindSafe(self.run_batch(stage, topic, batch)).catch_unwind();
        let saved = run.await.unwrap_or_else(|_| Err(anyhow!("the stage panicked")));
        if matches!(saved, Ok(true)) {
            counter!("stage_events_total", "stage" => S::NAME).increment(events);
        }
        let outcome = if saved.is_ok() { "success" } else { "failure" };
        histogram!("stage_batch_seconds", "stage" => S::NAME, "outcome" => outcome)
            .record(started.elapsed());
        saved.map(drop)
    }

    /// Gives false if another worker finished the same events first.
    async fn run_batch<S: Stage>(
        &self,
        stage: &S,
        topic: &'static str,
        mut batch: Batch<S::Event>,
    ) -> Result<bool> {
        let events = std::mem::take(&mut batch.events);
        let output =
            if events.is_empty() { None } else { Some(stage.process(topic, events).await?) };
        let mut tx = self.db().begin().await?;
        if !batch.save(&mut tx).await? {
            return Ok(false);
        }
        if batch.gap {
            stage.recover(&mut tx, topic).await?;
            tx.signal(topic);
        }
        if let Some(output) = output {
            stage.commit(&mut tx, output).await?;
        }
        tx.commit().await.map(|()| true)
    }
}
