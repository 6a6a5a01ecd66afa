//! A job as the code that does it sees it.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Result, ensure};
use metrics::counter;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Job, Note, is_permanent};
use crate::{Backoff, Db, Json, Pace, Query, Target, Tx, Value, now, row, sql};

const PACE: Pace = Pace { first: Duration::from_millis(200), longest: Duration::from_secs(5) };
const WAIT_POLL: Duration = Duration::from_millis(200);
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
    async fn set_waiting(&self, cause: &str) -> Result<()> {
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
            tokio::time::sleep(left.min(PACE.longest)).await;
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
        let mut backoff = self.backoff();
        loop {
            match operation().await {
                Err(error) if !is_permanent(&error) => self.back_off(&mut backoff, &error).await,
                outcome => return outcome,
            }
        }
    }

    /// Shows `cause` for as long as `is_held_up` says so.
    pub async fn wait_while<F: Future<Output = Result<bool>>>(
        &self,
        cause: &str,
        mut is_held_up: impl FnMut() -> F,
    ) -> Result<()> {
        let mut is_shown = false;
        while is_held_up().await? {
            if !std::mem::replace(&mut is_shown, true) {
                self.set_waiting(cause).await?;
            }
            tokio::time::sleep(WAIT_POLL).await;
        }
        Ok(())
    }

    /// Waits for the running jobs of another kind that were started before this one. Two kinds
    /// that each do this for the other never run at once.
    pub async fn wait_for_earlier(&self, kind: &str) -> Result<()> {
        let Job { id, created_at, .. } = self.job();
        let earlier = super::any_running(kind).push(" AND (created_at, id) < (?, ?))");
        let earlier = earlier.bind(*created_at).bind(id);
        let cause = format!("waiting for a job of the kind `{kind}`");
        self.wait_while(&cause, || earlier.clone().one(self.db())).await
    }

    pub async fn wait_for_all(&self, kind: &str) -> Result<()> {
        let cause = format!("waiting for a job of the kind `{kind}`");
        self.wait_while(&cause, || super::is_any_running(self.db(), kind)).await
    }

    pub(super) fn backoff(&self) -> Backoff {
        Backoff::at(PACE, format!("a step of the {} job {}", self.job().kind, self.job().id))
    }

    /// Shows the cause, and waits.
    pub(super) async fn back_off(&self, backoff: &mut Backoff, error: &anyhow::Error) {
        counter!("job_retries_total", "kind" => self.job().kind.clone()).increment(1);
        self.set_waiting(&format!("trying again: {error:#}")).await.ok();
        backoff.failed(error).await;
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
