//! A job as the code that does it sees it.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Result, ensure};
use metrics::counter;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Job, Note, is_permanent};
use crate::{Db, Json, Query, Target, Tx, Value, now, row, sql};

const FIRST_DELAY: Duration = Duration::from_millis(200);
const LONGEST_DELAY: Duration = Duration::from_secs(5);
/// A job that has nothing to do says so this often.
const IDLE_REPORT_MILLIS: i64 = 10_000;

/// One start of a job. Once the job is paused or has another owner, every write through this fails.
#[derive(Clone)]
pub struct Run(Arc<Shared>);

struct Shared {
    db: Db,
    job: Job,
    owner: String,
    saved_at: AtomicI64,
    partial_bytes: AtomicU64,
}

/// What a job did since it last saved.
#[derive(Debug, Default)]
pub struct Step {
    pub objects: u64,
    pub bytes: u64,
    pub skipped: u64,
    pub skipped_bytes: u64,
    pub notes: Vec<Note>,
    /// Objects that worked this time, whatever they did before.
    pub mended: Vec<String>,
    pub summary: Option<String>,
}

/// Shows the bytes of an unfinished object as progress, until it is dropped.
pub struct Partial {
    run: Run,
    bytes: AtomicU64,
}

impl Run {
    pub(super) fn new(db: Db, job: Job, owner: String) -> Self {
        let (saved_at, partial_bytes) = (now().into(), 0.into());
        Self(Arc::new(Shared { db, job, owner, saved_at, partial_bytes }))
    }

    /// The job as it was at this start.
    pub fn job(&self) -> &Job {
        &self.0.job
    }

    pub fn db(&self) -> &Db {
        &self.0.db
    }

    /// The last checkpoint that was committed, or the default before the first.
    pub async fn checkpoint<T: DeserializeOwned + Default>(&self) -> Result<T> {
        let query = sql("SELECT checkpoint FROM jobs WHERE id = ?").bind(&self.job().id);
        Ok(query.one::<Option<Json<T>>>(self.db()).await?.map(|json| json.0).unwrap_or_default())
    }

    pub async fn set_checkpoint(&self, tx: &mut Tx, checkpoint: &impl Serialize) -> Result<()> {
        let json = serde_json::to_string(checkpoint)?;
        self.update(sql("UPDATE jobs SET checkpoint = ?").bind(json), tx).await
    }

    /// Records a step in the transaction that holds its output.
    pub async fn save(&self, tx: &mut Tx, step: Step) -> Result<()> {
        let Step { objects, bytes, skipped, skipped_bytes, notes, mended, summary } = step;
        let (id, kind, now) = (&self.job().id, self.job().kind.clone(), now());
        let update = sql("UPDATE jobs SET objects = objects + ?, bytes = bytes + ?,
             partial_bytes = ?, skipped = skipped + ?, skipped_bytes = skipped_bytes + ?,
             worked_millis = worked_millis + ?, summary = COALESCE(?, summary), waiting = NULL,
             progressed_at = ?")
        .bind(objects)
        .bind(bytes)
        .bind(self.0.partial_bytes.load(Relaxed))
        .bind(skipped)
        .bind(skipped_bytes)
        .bind((now - self.0.saved_at.swap(now, Relaxed)).max(0))
        .bind(summary)
        .bind(now);
        self.update(update, &mut *tx).await?;

        let mend =
            sql("DELETE FROM job_notes WHERE job_id = ? AND failed = 1 AND object IN {keys}");
        mend.bind(id).execute_in(Value::all(mended), tx).await?;
        let rows = notes.into_iter().map(|note| row![id, note.failed, note.object, note.text]);
        let insert = "INSERT INTO job_notes (job_id, failed, object, text) VALUES {rows}
            ON CONFLICT (job_id, failed, object) DO NOTHING RETURNING failed";
        let new: Vec<bool> = tx.query_rows(insert, rows.collect()).await?;
        let failures = new.into_iter().filter(|failed| *failed).count() as u64;
        tx.on_commit(move || {
            counter!("job_objects_total", "kind" => kind.clone()).increment(objects);
            counter!("job_bytes_total", "kind" => kind.clone()).increment(bytes);
            counter!("job_failures_total", "kind" => kind).increment(failures);
        });
        Ok(())
    }

    /// Records a step that has no output in SQL.
    pub async fn report(&self, step: Step) -> Result<()> {
        let mut tx = self.db().begin().await?;
        self.save(&mut tx, step).await?;
        tx.commit().await
    }

    pub async fn summarize(&self, summary: String) -> Result<()> {
        self.report(Step { summary: Some(summary), ..Step::default() }).await
    }

    pub async fn set_totals(&self, objects: u64, bytes: u64) -> Result<()> {
        let update = sql("UPDATE jobs SET total_objects = ?, total_bytes = ?");
        self.update(update.bind(objects).bind(bytes), self.db()).await
    }

    /// Sets the totals to what is done already and this much more.
    pub async fn set_remaining(&self, objects: u64, bytes: u64) -> Result<()> {
        let update = sql("UPDATE jobs SET total_objects = objects + ?, total_bytes = bytes + ?");
        self.update(update.bind(objects).bind(bytes), self.db()).await
    }

    /// For a job that has caught up, and has no end.
    pub async fn clear_totals(&self) -> Result<()> {
        self.update(sql("UPDATE jobs SET total_objects = NULL, total_bytes = NULL"), self.db())
            .await
    }

    /// For a job that is about to look at everything again.
    pub async fn forget_skipped(&self) -> Result<()> {
        self.update(sql("UPDATE jobs SET skipped = 0, skipped_bytes = 0"), self.db()).await
    }

    /// For a job that keeps nothing of an earlier start.
    pub async fn forget_progress(&self) -> Result<()> {
        let reset = sql("UPDATE jobs SET objects = 0, bytes = 0, skipped = 0, skipped_bytes = 0");
        self.update(reset, self.db()).await
    }

    /// Says what holds the job up, until its next step.
    pub async fn set_waiting(&self, cause: &str) -> Result<()> {
        self.update(sql("UPDATE jobs SET waiting = ?").bind(cause), self.db()).await
    }

    /// Says that the job has caught up, so that having nothing to do is not taken for a stall.
    pub async fn idle(&self) -> Result<()> {
        if now() - self.0.saved_at.load(Relaxed) < IDLE_REPORT_MILLIS {
            return Ok(());
        }
        self.0.saved_at.store(now(), Relaxed);
        self.report(Step::default()).await
    }

    /// Stays [`Run::idle`] between two rounds of a job that repeats.
    pub async fn rest(&self, duration: Duration) -> Result<()> {
        let started = std::time::Instant::now();
        while let Some(left) = duration.checked_sub(started.elapsed()) {
            tokio::time::sleep(left.min(LONGEST_DELAY)).await;
            self.idle().await?;
        }
        Ok(())
    }

    pub fn partial(&self) -> Partial {
        Partial { run: self.clone(), bytes: 0.into() }
    }

    /// Repeats an operation until it works or fails for good.
    pub async fn retry<T, F: Future<Output = Result<T>>>(
        &self,
        mut operation: impl FnMut() -> F,
    ) -> Result<T> {
        let mut failures = 0;
        loop {
            match operation().await {
                Err(error) if !is_permanent(&error) => self.back_off(&error, failures).await,
                outcome => return outcome,
            }
            failures = failures.saturating_add(1);
        }
    }

    /// Shows the cause, and waits longer the more failures came before.
    pub(super) async fn back_off(&self, error: &anyhow::Error, failures: u32) {
        let Job { id, kind, .. } = self.job();
        counter!("job_retries_total", "kind" => kind.clone()).increment(1);
        if failures % 20 == 2 {
            tracing::warn!("the {kind} job {id} is held up, and keeps trying: {error:#}");
        }
        self.set_waiting(&format!("trying again: {error:#}")).await.ok();
        let delay = (FIRST_DELAY * (1 << failures.min(10))).min(LONGEST_DELAY);
        // Requests that were throttled together must not come back together.
        let jitter = f64::from(getrandom::u32().unwrap_or(0)) / f64::from(u32::MAX);
        tokio::time::sleep(delay.mul_f64(0.5 + jitter / 2.0)).await;
    }

    /// Completes an `UPDATE jobs SET ...` and runs it, if the job is still this run's.
    pub(super) async fn update(&self, set: Query, target: impl Into<Target<'_>>) -> Result<()> {
        let update = set.push(" WHERE id = ? AND owner = ?").bind(&self.job().id);
        let changed = update.bind(&self.0.owner).execute(target).await?;
        ensure!(changed == 1, "the job was stopped or taken over");
        Ok(())
    }
}

impl Partial {
    pub async fn set(&self, bytes: u64) -> Result<()> {
        self.replace(bytes);
        self.run.report(Step::default()).await
    }

    fn replace(&self, bytes: u64) {
        let total = &self.run.0.partial_bytes;
        total.fetch_add(bytes, Relaxed);
        total.fetch_sub(self.bytes.swap(bytes, Relaxed), Relaxed);
    }
}

impl Drop for Partial {
    fn drop(&mut self) {
        self.replace(0);
    }
}
