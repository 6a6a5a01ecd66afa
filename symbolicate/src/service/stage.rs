//! The symbolicate stage: from `uploads` to `analyses` and `stacks`.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result};
use async_trait::async_trait;
use crash::{Lane, UploadEvent, UploadId};
use metrics::counter;
use store::uploads::{self, UploadRecord};
use store::{Tx, Value, row, sql};
use stream::Stage;

use super::batch::{Done, Worked, event_of};
use super::{Symbols, analyses, repair};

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
        let arrived = repair::hold_arrivals(tx, generation).await?;
        let mut current = Vec::new();
        for done in done {
            match !arrived.is_empty() && lacks_any(&done, &arrived)? {
                true => deferred.push(done.event),
                false => current.push(done),
            }
        }
        let finished = mark_analysed(tx, current).await?;
        let events: Vec<_> = finished.iter().map(|done| done.event.clone()).collect();
        let bytes: u64 = finished.iter().map(|done| done.size).sum();
        let crashes = finished.into_iter().map(|done| (done.event, done.analysed.crashes));
        analyses::save(tx, crashes.collect()).await?;
        tx.on_commit(move || counter!("stage_bytes_total", "stage" => Self::NAME).increment(bytes));
        self.0.streams.publish(tx, lane.uploads(), &deferred).await?;
        self.0.streams.publish(tx, Lane::Large.uploads(), &slow).await?;
        self.0.streams.publish(tx, lane.stacks(), &events).await
    }

    async fn recover(&self, tx: &mut Tx, _: &'static str) -> Result<()> {
        let mut after = (i64::MIN, UploadId::default());
        loop {
            let waiting = sql(format!(
                "SELECT {} FROM uploads WHERE state = 'queued' AND analyzed < revision
                 AND (received_at, id) > (?, ?) ORDER BY received_at, id LIMIT 4096",
                uploads::COLUMNS
            ));
            let waiting: Vec<UploadRecord> =
                waiting.bind(after.0).bind(&after.1).all(&mut *tx).await?;
            let Some(UploadRecord { upload: last, .. }) = waiting.last() else { return Ok(()) };
            after = (last.received_at.as_millisecond(), last.id.clone());
            // SQL does not say which lane an upload was in, and a repeated event is harmless.
            for lane in Lane::ALL {
                let home = |it: &UploadRecord| {
                    if it.revision == 1 { Lane::of(&it.upload) } else { Lane::Bulk }
                };
                let events = waiting.iter().filter(|record| home(record) == lane).map(event_of);
                self.0.streams.publish(tx, lane.uploads(), &Vec::from_iter(events)).await?;
            }
        }
    }
}

impl Symbols {
    /// The uploads whose events are neither stale nor repeated, in the order of the events.
    async fn due(&self, events: Vec<UploadEvent>) -> Result<Vec<UploadRecord>> {
        let records =
            uploads::load(self.db(), Value::all(events.iter().map(|it| &it.upload))).await?;
        let mut waiting: HashMap<_, _> = (records.into_iter())
            .filter(|record| record.analyzed < record.revision)
            .map(|record| ((record.upload.id.clone(), record.revision), record))
            .collect();
        Ok(events.into_iter().filter_map(|it| waiting.remove(&(it.upload, it.revision))).collect())
    }
}

fn lacks_any(done: &Done, keys: &HashSet<String>) -> Result<bool> {
    for gap in done.analysed.crashes.iter().filter_map(|crash| crash.gap.as_ref()) {
        if gap.keys()?.iter().any(|key| keys.contains(key)) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Gives those that are still at the revision that was analysed, and that nobody else finished.
async fn mark_analysed(tx: &mut Tx, mut done: Vec<Done>) -> Result<Vec<Done>> {
    let mark = "UPDATE uploads SET analyzed = revision, error = result.column3
        FROM (VALUES {rows}) AS result
        WHERE id = result.column1 AND revision = result.column2 AND analyzed < revision
        RETURNING id";
    let rows =
        done.iter().map(|it| row![&it.event.upload, it.event.revision, it.analysed.error.as_ref()]);
    let marked = tx.query_rows::<UploadId>(mark, rows.collect()).await?;
    let marked: HashSet<_> = marked.into_iter().collect();
    done.retain(|done| marked.contains(&done.event.upload));
    Ok(done)
}

fn lane_of(topic: &str) -> Result<Lane> {
    Lane::ALL.into_iter().find(|lane| lane.uploads() == topic).context("not a stream of uploads")
}
