//! The bucket stage: from `stacks` to SQL and `processed`.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use async_trait::async_trait;
use crash::{Lane, UploadEvent, UploadId, UploadState};
use metrics::{counter, histogram};
use records::analyses::{self, Reported};
use records::buckets::{self, rules};
use records::upload_span;
use records::uploads::{self, Finished, Scan, UploadRecord};
use store::Tx;
use stream::Stage;

use super::Buckets;
use super::place::{Candidate, Occasion};

pub struct Output {
    uploads: Vec<UploadEvent>,
    /// Each with the upload whose event brought it.
    candidates: Vec<(UploadId, Candidate)>,
    bytes: u64,
    rules_version: i64,
}

#[async_trait]
impl Stage for Buckets {
    type Event = UploadEvent;
    type Output = Output;

    const NAME: &'static str = "bucket";
    const BATCH: usize = 256;

    async fn process(&self, _: &'static str, uploads: Vec<UploadEvent>) -> Result<Output> {
        let (rules_version, rules) = self.rules().await?;
        let ids = uploads.iter().map(|event| &event.upload).collect();
        let reported = analyses::of_uploads(self.db(), &ids).await?;
        let fingerprint_all = move || {
            let (mut candidates, mut bytes) = (Vec::new(), 0);
            for Reported { by, analysis } in reported {
                bytes += analysis.document.len() as u64;
                candidates.push((by, Candidate::new(&analysis, &rules)?));
            }
            Ok(Output { uploads, candidates, bytes, rules_version })
        };
        tokio::task::spawn_blocking(fingerprint_all).await?
    }

    async fn commit(&self, tx: &mut Tx, output: Output) -> Result<()> {
        let Output { uploads, candidates, bytes, rules_version } = output;
        buckets::lock(tx).await?;
        let unchanged = rules::latest_version(&mut *tx).await? == rules_version;
        ensure!(unchanged, "the rules changed meanwhile");

        let finished = uploads::finish(tx, &uploads).await?;
        let mut ids: BTreeSet<_> = finished.iter().map(|it| it.id.clone()).collect();
        let due = candidates.into_iter().filter(|(upload, _)| ids.contains(upload));
        let due = due.map(|(_, candidate)| candidate).collect();
        let placed = self.place(tx, due, Occasion::Analysis).await?;

        ids.extend(placed.crashes.uploads());
        self.records.announce(tx, ids, placed.buckets).await?;
        let added = placed.crashes.added.len();
        tx.on_commit(move || report(finished, added, bytes));
        Ok(())
    }

    async fn recover(&self, tx: &mut Tx, topic: &'static str) -> Result<()> {
        // SQL does not say which lane an upload was in. A repeated event is harmless.
        let mut scan = Scan::unplaced();
        while let Some(waiting) = scan.next(&mut *tx).await? {
            let events = Vec::from_iter(waiting.iter().map(UploadRecord::event));
            self.records.streams().publish(tx, topic, &events).await?;
        }
        Ok(())
    }
}

impl Buckets {
    /// The streams that the stage reads.
    pub fn topics() -> [&'static str; 2] {
        [Lane::Interactive.stacks(), Lane::Bulk.stacks()]
    }
}

fn report(finished: Vec<Finished>, new_crashes: usize, bytes: u64) {
    counter!("crashes_total").increment(new_crashes as u64);
    counter!("stage_bytes_total", "stage" => Buckets::NAME).increment(bytes);
    for Finished { id, state, revision, received_at } in finished {
        let outcome = if state == UploadState::Done { "success" } else { "failure" };
        counter!("uploads_finished_total", "outcome" => outcome).increment(1);
        if revision == 1 {
            let seconds = (store::now() - received_at.as_millisecond()) as f64 / 1000.0;
            histogram!("upload_latency_seconds", "outcome" => outcome).record(seconds);
        }
        upload_span!("bucket", id).in_scope(|| tracing::debug!(state = state.as_str(), "finished"));
    }
}
