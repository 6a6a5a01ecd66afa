//! Analysing a batch of uploads in the workers, so that no upload holds up the others for long.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use crash::{Lane, UploadEvent};
use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use metrics::histogram;
use records::analyses::Outcome;
use records::upload_span;
use records::uploads::UploadRecord;
use store::BlobMissing;
use tracing::Instrument;

use super::Symbols;
use super::worker::{Analysed, Answer, Fault, Task};
use crate::Found;

/// A worker is given several small uploads at once, so that it does not wait between them.
const CHUNK_UPLOADS: usize = 16;
const SMALL_BYTES: u64 = 1 << 20;
/// An upload that is still at work after this long starts again in the large lane.
const PATIENCE: Duration = Duration::from_secs(5);
/// Past either of these a batch commits what it has, and queues the rest again.
const BATCH_TIME: Duration = Duration::from_secs(3);
const BATCH_BYTES: usize = 16 << 20;
/// With less room than this, a failure to write is the disk's fault and not the upload's.
const FULL_DISK_BYTES: u64 = 256 << 20;

/// Each upload of a batch ends in one of these lists.
#[derive(Default)]
pub(super) struct Worked {
    pub done: Vec<Outcome>,
    /// Not started, and to be queued again.
    pub deferred: Vec<UploadEvent>,
    /// For the large lane.
    pub slow: Vec<UploadEvent>,
}

impl Symbols {
    pub(super) async fn work(
        &self,
        lane: Lane,
        records: &[UploadRecord],
        generation: i64,
    ) -> Result<Worked> {
        let patience = if lane == Lane::Large { Duration::MAX } else { PATIENCE };
        let (started, mut bytes, mut all) = (Instant::now(), 0, Worked::default());
        let mut chunks = chunks(records, self.0.workers).into_iter();
        let mut running = FuturesUnordered::new();
        loop {
            while running.len() < self.0.workers
                && (started.elapsed() < BATCH_TIME && bytes < BATCH_BYTES)
                && let Some(chunk) = chunks.next()
            {
                running.push(self.work_chunk(chunk, generation, patience));
            }
            let Some(worked) = running.next().await.transpose()? else { break };
            let crashes = worked.done.iter().flat_map(|done| &done.readings);
            bytes += crashes.map(|crash| crash.document.len()).sum::<usize>();
            all.done.extend(worked.done);
            all.deferred.extend(worked.deferred);
            all.slow.extend(worked.slow);
        }
        all.deferred.extend(chunks.flatten().map(UploadRecord::event));
        Ok(all)
    }

    async fn work_chunk(
        &self,
        records: &[UploadRecord],
        generation: i64,
        patience: Duration,
    ) -> Result<Worked> {
        let originals = records.iter().map(|UploadRecord { upload, .. }| {
            self.0.records.original(&upload.blob).instrument(upload_span!("symbolicate", upload.id))
        });
        let paths = join_all(originals).await;
        let (mut worked, mut present, mut tasks) = (Worked::default(), Vec::new(), Vec::new());
        for (record, path) in records.iter().zip(paths) {
            match path {
                Ok(path) => {
                    let upload = Box::new(record.upload.clone());
                    tasks.push(Task::Analyse { path, upload, generation: Some(generation) });
                    present.push(record);
                }
                Err(error) if error.is::<BlobMissing>() => {
                    let fault = Fault::Input(format!("{error:#}"));
                    worked.done.push(outcome_of(record, Err(fault), Duration::ZERO));
                }
                Err(error) => return Err(error.context(format!("upload {}", record.upload.id))),
            }
        }
        let mut outcomes = Vec::new();
        let run = self.0.analysts.run(&tasks, Answer::From(self), &mut outcomes);
        tokio::time::timeout(patience, run).await.unwrap_or(Ok(()))?;
        let mut unfinished = present[outcomes.len()..].iter().copied().map(UploadRecord::event);
        worked.slow.extend(unfinished.next());
        worked.deferred.extend(unfinished);

        for ((record, task), (result, time)) in present.into_iter().zip(tasks).zip(outcomes) {
            let result = match result {
                Err(Fault::FatalWithSymbols(cause)) => {
                    self.analyse_without_symbols(task, cause).await?
                }
                Err(Fault::Machine(cause)) => {
                    ensure!(!self.disk_is_full()?, "{cause}");
                    Err(Fault::Machine(cause))
                }
                other => other,
            };
            worked.done.push(outcome_of(record, result, time));
        }
        Ok(worked)
    }

    /// The poison may be in a symbol file, and then the crash is still worth having.
    async fn analyse_without_symbols(
        &self,
        mut task: Task,
        cause: String,
    ) -> Result<Result<Analysed, Fault>> {
        if let Task::Analyse { generation, .. } = &mut task {
            *generation = None;
        }
        let unavailable = Some(format!("all were left out, because with them {cause}"));
        let withheld = Found { unavailable, ..Found::default() };
        self.0.analysts.run_one(task, Answer::Fixed(&withheld)).await
    }

    fn disk_is_full(&self) -> Result<bool> {
        let disk = rustix::fs::statvfs(self.blobs().folder().scratch())?;
        Ok(disk.f_bavail.saturating_mul(disk.f_frsize) < FULL_DISK_BYTES)
    }
}

fn outcome_of(record: &UploadRecord, result: Result<Analysed, Fault>, time: Duration) -> Outcome {
    let upload = &record.upload;
    let Analysed { readings, snapshot, error } = result.unwrap_or_else(|fault| Analysed {
        readings: Vec::new(),
        snapshot: None,
        error: Some(format!("{}: {fault}", upload.fields.name)),
    });
    let crashes = readings.len();
    let outcome = if crashes == 0 && snapshot.is_none() { "failure" } else { "success" };
    histogram!("upload_analysis_seconds", "outcome" => outcome).record(time);
    upload_span!("symbolicate", upload.id).in_scope(|| match &error {
        Some(error) => tracing::info!(crashes, error, "not all could be read"),
        None => tracing::debug!(crashes, "analysed"),
    });
    Outcome { upload: upload.clone(), revision: record.revision, readings, snapshot, error }
}

/// Divides uploads so that every worker gets some, and a large one goes alone.
fn chunks(records: &[UploadRecord], workers: usize) -> Vec<&[UploadRecord]> {
    let most = records.len().div_ceil(workers).clamp(1, CHUNK_UPLOADS);
    let is_small = |record: &UploadRecord| record.upload.size < SMALL_BYTES;
    records.chunk_by(|a, b| is_small(a) && is_small(b)).flat_map(|run| run.chunks(most)).collect()
}
