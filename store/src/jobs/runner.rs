//! Keeping every job running in exactly one process.

use std::collections::{BTreeMap, HashMap};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::{CHANNEL, Permanent, Run, State};
use crate::{Db, Value, now, random_id, sql};

const HEARTBEAT: Duration = Duration::from_secs(3);
/// How long the others wait for a process that died or froze.
const LEASE_MILLIS: i64 = 15_000;
/// Cleaning up is a courtesy, and a destination that is down must not keep it going.
const CLEAN_UP_LIMIT: Duration = Duration::from_secs(30);

type Action = Arc<dyn Fn(Run) -> BoxFuture<'static, Result<()>> + Send + Sync>;

struct Runner {
    db: Db,
    perform: Action,
    clean_up: Action,
    /// By owner. Dropping a task stops it.
    tasks: HashMap<String, AbortOnDropHandle<()>>,
    /// For each kind ever seen, how long its slowest running job has made no progress.
    stalled_millis: BTreeMap<String, i64>,
}

/// Runs jobs until `shutdown`. `perform` is called again after any error that is not permanent,
/// and `clean_up` once the job has ended in any way.
pub async fn work(
    db: Db,
    perform: impl Fn(Run) -> BoxFuture<'static, Result<()>> + Send + Sync + 'static,
    clean_up: impl Fn(Run) -> BoxFuture<'static, Result<()>> + Send + Sync + 'static,
    shutdown: CancellationToken,
) {
    let mut changed = db.subscribe(CHANNEL);
    let mut runner = Runner {
        db,
        perform: Arc::new(perform),
        clean_up: Arc::new(clean_up),
        tasks: HashMap::new(),
        stalled_millis: BTreeMap::new(),
    };
    let watch = async {
        loop {
            changed.mark_unchanged();
            if let Err(error) = runner.beat().await {
                tracing::debug!("cannot look for jobs: {error:#}");
            }
            tokio::time::timeout(HEARTBEAT, changed.changed()).await.ok();
        }
    };
    shutdown.run_until_cancelled(watch).await;
    tokio::time::timeout(HEARTBEAT, runner.hand_over()).await.ok();
}

impl Runner {
    /// Stops the jobs that are no longer ours, renews the rest, and starts those nobody has.
    async fn beat(&mut self) -> Result<()> {
        let jobs: Vec<(String, Option<String>, i64)> =
            sql("SELECT id, owner, owned_until FROM jobs WHERE active = 1 AND state <> 'paused'")
                .all(&self.db)
                .await?;
        self.tasks.retain(|ours, task| {
            !task.is_finished() && jobs.iter().any(|(_, owner, _)| owner.as_ref() == Some(ours))
        });
        // With SQLite there is one server, so any other owner is dead.
        let shared = self.db.is_shared();
        if shared && !self.tasks.is_empty() {
            self.set_leases(now() + LEASE_MILLIS).await?;
        }
        for (id, owner, until) in jobs {
            let held = |owner: &String| self.tasks.contains_key(owner) || (shared && until > now());
            if !owner.as_ref().is_some_and(held) {
                self.start(&id, &owner.unwrap_or_default()).await?;
            }
        }
        self.measure_stalls().await
    }

    async fn start(&mut self, id: &str, last_owner: &str) -> Result<()> {
        let owner = random_id();
        let claim = sql("UPDATE jobs SET owner = ?, owned_until = ?, partial_bytes = 0
             WHERE id = ? AND COALESCE(owner, '') = ? AND active = 1 AND state <> 'paused'");
        let claim = claim.bind(&owner).bind(now() + LEASE_MILLIS).bind(id).bind(last_owner);
        if claim.execute(&self.db).await? == 1 {
            let job = super::get(&self.db, id).await?.context("the job is gone")?;
            let run = Run::new(self.db.clone(), job, owner.clone());
            let task = tokio::spawn(see_through(run, self.perform.clone(), self.clean_up.clone()));
            self.tasks.insert(owner, AbortOnDropHandle::new(task));
        }
        Ok(())
    }

    async fn set_leases(&self, until: i64) -> Result<()> {
        let update = sql("UPDATE jobs SET owned_until = ? WHERE active = 1 AND owner IN ");
        update.bind(until).list(Value::all(self.tasks.keys())).execute(&self.db).await.map(drop)
    }

    /// Lets another process take over at once, instead of when the leases end.
    async fn hand_over(self) -> Result<()> {
        if self.tasks.is_empty() {
            return Ok(());
        }
        self.tasks.values().for_each(AbortOnDropHandle::abort);
        self.set_leases(0).await?;
        self.db.signal(CHANNEL).await
    }

    async fn measure_stalls(&mut self) -> Result<()> {
        let oldest: Vec<(String, i64)> = sql("SELECT kind, MIN(progressed_at) FROM jobs
             WHERE active = 1 AND state = 'running' GROUP BY kind")
        .all(&self.db)
        .await?;
        self.stalled_millis.values_mut().for_each(|millis| *millis = 0);
        self.stalled_millis.extend(oldest.into_iter().map(|(kind, at)| (kind, now() - at)));
        for (kind, millis) in &self.stalled_millis {
            metrics::gauge!("job_seconds_since_progress", "kind" => kind.clone())
                .set((*millis).max(0) as f64 / 1000.0);
        }
        Ok(())
    }
}

/// If a write here fails, the job stays active and the next beat starts it again.
async fn see_through(run: Run, perform: Action, clean_up: Action) {
    let (id, kind) = (&run.job().id, &run.job().kind);
    if run.job().state == State::Running {
        tracing::info!("running the {kind} job {id}");
        let panicked = |_| Err(Permanent("a bug stopped the job; see the log".to_owned()).into());
        let attempts = AssertUnwindSafe(run.retry(|| perform(run.clone()))).catch_unwind();
        let error = attempts.await.unwrap_or_else(panicked).err().map(|error| format!("{error:#}"));
        let state = if error.is_some() { State::Failed } else { State::Done };
        match &error {
            Some(error) => tracing::warn!("the {kind} job {id} failed: {error}"),
            None => tracing::info!("the {kind} job {id} is done"),
        }
        let finish = sql("UPDATE jobs SET state = ?, error = ?, finished_at = ?, waiting = NULL");
        if run.update(finish.bind(state.as_str()).bind(error).bind(now()), run.db()).await.is_err()
        {
            return;
        }
    }
    if !matches!(tokio::time::timeout(CLEAN_UP_LIMIT, clean_up(run.clone())).await, Ok(Ok(()))) {
        tracing::warn!("could not clean up after the {kind} job {id}");
    }
    let retire = sql("UPDATE jobs SET active = 0, partial_bytes = 0, waiting = NULL");
    if run.update(retire, run.db()).await.is_ok() {
        run.db().signal(CHANNEL).await.ok();
    }
}
