//! The symbolicate stage: from `uploads` to `analyses` and `stacks`.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result};
use async_trait::async_trait;
use crash::{Lane, UploadEvent};
use metrics::counter;
use records::analyses::Outcome;
use records::symbols::arrivals;
use records::uploads::{self, Scan, UploadRecord};
use store::Tx;
use stream::Stage;

use super::Symbols;
use super::batch::Worked;

pub struct Output {
    lane: Lane,
    /// The generation of symbols from before the first analysis.
    generation: i64,
    worked: Worked,
}

#[async_trait]
impl Stage for Symbols {
    type Event = UploadEvent;
    type Output = Output;

    const NAME: &'static str = "symbolicate";
    const BATCH: usize = 256;

    async fn process(&self, topic: &'static str, events: Vec<UploadEvent>) -> Result<Output> {
        let lane = lane_of(topic)?;
        let (generation, due) = tokio::try_join!(self.generation(), self.due(events))?;
        Ok(Output { lane, generation, worked: self.work(lane, &due, generation).await? })
    }

    async fn commit(&self, tx: &mut Tx, output: Output) -> Result<()> {
        let Output { lane, generation, worked: Worked { done, mut deferred, slow } } = output;
        let (records, arrived) = (&self.0.records, arrivals::hold(tx, generation).await?);
        let (mut outcomes, mut sizes) = (Vec::new(), Vec::new());
        for outcome in done {
            if !arrived.is_empty() && lacks_any(&outcome, &arrived)? {
                deferred.push(outcome.event());
            } else {
                sizes.push((outcome.event(), outcome.upload.size));
                outcomes.push(outcome);
            }
        }
        let saved = records.save_analyses(tx, outcomes).await?;
        let (events, sizes): (Vec<_>, Vec<_>) =
            sizes.into_iter().filter(|(event, _)| saved.contains(&event.upload)).unzip();
        let bytes = sizes.into_iter().sum();
        tx.on_commit(move || counter!("stage_bytes_total", "stage" => Self::NAME).increment(bytes));
        let again = deferred.into_iter().map(|event| (lane, event));
        records
            .queue(tx, again.chain(slow.into_iter().map(|it| (Lane::Large, it))).collect())
            .await?;
        records.streams().publish(tx, lane.stacks(), &events).await
    }

    async fn recover(&self, tx: &mut Tx, _: &'static str) -> Result<()> {
        // SQL does not say which lane an upload was in, and a repeated event is harmless.
        let home =
            |it: &UploadRecord| if it.revision == 1 { Lane::of(&it.upload) } else { Lane::Bulk };
        let mut scan = Scan::unanalysed();
        while let Some(waiting) = scan.next(&mut *tx).await? {
            let events = waiting.iter().map(|record| (home(record), record.event()));
            self.0.records.queue(tx, events.collect()).await?;
        }
        Ok(())
    }
}

impl Symbols {
    /// The uploads whose events are neither stale nor repeated, in the order of the events.
    async fn due(&self, events: Vec<UploadEvent>) -> Result<Vec<UploadRecord>> {
        let ids = Vec::from_iter(events.iter().map(|it| &it.upload));
        let mut waiting: HashMap<_, _> = (uploads::load(self.db(), ids).await?.into_iter())
            .filter(|record| record.analyzed < record.revision)
            .map(|record| ((record.upload.id.clone(), record.revision), record))
            .collect();
        Ok(events.into_iter().filter_map(|it| waiting.remove(&(it.upload, it.revision))).collect())
    }
}

fn lacks_any(outcome: &Outcome, keys: &HashSet<String>) -> Result<bool> {
    for gap in outcome.readings.iter().filter_map(|reading| reading.gap.as_ref()) {
        if gap.keys()?.iter().any(|key| keys.contains(key)) {
            return Ok(true);
        }
    }
    Ok(false)
}

fn lane_of(topic: &str) -> Result<Lane> {
    Lane::ALL.into_iter().find(|lane| lane.uploads() == topic).context("not a stream of uploads")
}
