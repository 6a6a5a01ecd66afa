//! The bucket stage: from `stacks` to SQL and `processed`.

use std::collections::HashSet;

use anyhow::{Result, ensure};
use async_trait::async_trait;
use crash::{Lane, PROCESSED, Processed, UploadEvent, UploadId};
use metrics::{counter, histogram};
use store::{FromRow, Row, Tx, Value, row, sql};
use stream::Stage;

use super::place::{Analysis, Candidate, Occasion};
use super::{Buckets, ledger, rule_versions};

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
        let columns = Analysis::COLUMNS;
        let mut ids: Vec<_> = uploads.iter().map(|event| &event.upload).collect();
        ids.sort();
        ids.dedup();
        let rows: Vec<Row> = sql(format!(
            "SELECT upload_crashes.upload_id, {columns} FROM upload_crashes
             JOIN analyses ON analyses.crash_id = upload_crashes.crash_id
             JOIN uploads ON uploads.id = analyses.upload_id
             WHERE upload_crashes.upload_id IN {{keys}}
             ORDER BY uploads.received_at, upload_crashes.position"
        ))
        .all_in(Value::all(ids), self.db())
        .await?;
        let fingerprint_all = move || {
            let (mut candidates, mut bytes) = (Vec::new(), 0);
            for mut row in rows {
                let (upload, analysis) = (row.take()?, Analysis::from_row(row)?);
                bytes += analysis.size();
                candidates.push((upload, analysis.into_candidate(&rules)?));
            }
            Ok(Output { uploads, candidates, bytes, rules_version })
        };
        tokio::task::spawn_blocking(fingerprint_all).await?
    }

    async fn commit(&self, tx: &mut Tx, output: Output) -> Result<()> {
        let Output { uploads, candidates, bytes, rules_version } = output;
        ledger::lock(tx).await?;
        let unchanged = rule_versions::latest_version(&mut *tx).await? == rules_version;
        ensure!(unchanged, "the rules changed meanwhile");

        // An upload that has been queued again, or erased, is left to its next event.
        let finish = "UPDATE uploads SET state = CASE
                WHEN error IS NULL OR EXISTS (SELECT 1 FROM upload_crashes WHERE upload_id = uploads.id)
                THEN 'done' ELSE 'failed' END
            FROM (VALUES {rows}) AS event
            WHERE id = event.column1 AND revision = event.column2 AND analyzed = revision
              AND state <> 'done' AND state <> 'failed'
            RETURNING id, state, revision, received_at";
        let events = uploads.iter().map(|event| row![&event.upload, event.revision]);
        let finished: Vec<Finished> = tx.query_rows(finish, events.collect()).await?;
        let ids: HashSet<_> = finished.iter().map(|(id, ..)| id).collect();
        let due = candidates.into_iter().filter(|(upload, _)| ids.contains(upload));
        let due = due.map(|(_, candidate)| candidate).collect();
        let placed = self.place(tx, due, Occasion::Analysis).await?;

        let uploads = ids.into_iter().map(|id| Processed::Upload { upload: id.clone() });
        let buckets = placed.buckets.into_iter().map(|bucket| Processed::Bucket { bucket });
        self.streams.publish(tx, PROCESSED, &Vec::from_iter(uploads.chain(buckets))).await?;
        tx.on_commit(move || report(finished, placed.added, bytes));
        Ok(())
    }

    async fn recover(&self, tx: &mut Tx, topic: &'static str) -> Result<()> {
        // SQL does not say which lane an upload was in. A repeated event is harmless.
        let waiting: Vec<(UploadId, i64)> =
            sql("SELECT id, revision FROM uploads WHERE state = 'queued' AND analyzed = revision")
                .all(&mut *tx)
                .await?;
        let events = waiting.into_iter().map(|(upload, revision)| UploadEvent { upload, revision });
        self.streams.publish(tx, topic, &events.collect::<Vec<_>>()).await
    }
}

impl Buckets {
    /// The streams that the stage reads.
    pub fn topics() -> [&'static str; 2] {
        [Lane::Interactive.stacks(), Lane::Bulk.stacks()]
    }
}

/// An upload's id, state, revision and time of receipt.
type Finished = (UploadId, String, i64, i64);

fn report(finished: Vec<Finished>, new_crashes: usize, bytes: u64) {
    counter!("crashes_total").increment(new_crashes as u64);
    counter!("stage_bytes_total", "stage" => Buckets::NAME).increment(bytes);
    for (upload, state, revision, received_at) in finished {
        let outcome = if state == "done" { "success" } else { "failure" };
        counter!("uploads_finished_total", "outcome" => outcome).increment(1);
        if revision == 1 {
            let seconds = (store::now() - received_at) as f64 / 1000.0;
            histogram!("upload_latency_seconds", "outcome" => outcome).record(seconds);
        }
        tracing::debug_span!("bucket", %upload).in_scope(|| tracing::debug!(state, "finished"));
    }
}
