//! Child processes that read untrusted files, so that a file which kills its reader harms no other.

mod child;
mod process;
mod protocol;
mod settings;
mod source_lines;

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, Result};
use crash::Release;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde::de::DeserializeOwned;

pub use child::run_worker;
pub use protocol::{Analysed, Fault, Task};
pub use settings::WorkerSettings;
pub use source_lines::SourceBundles;

use super::Symbols;
use crate::sources::locks::lock;
use crate::{Found, Wanted};
use process::{Ending, Worker};
use protocol::Setup;

/// What a worker gets when it asks about a module.
#[derive(Clone, Copy)]
pub enum Answer<'a> {
    From(&'a Symbols),
    /// The same for every module.
    Fixed(&'a Found),
}

impl Answer<'_> {
    // Boxed, since finding symbols can start workers in turn.
    fn find(&self, wanted: Wanted) -> BoxFuture<'_, Result<Found>> {
        match self {
            Self::From(symbols) => symbols.find(wanted).boxed(),
            Self::Fixed(found) => std::future::ready(Ok((*found).clone())).boxed(),
        }
    }

    async fn releases(&self, wanted: &Wanted) -> Result<Vec<Release>> {
        match self {
            Self::From(symbols) => symbols.releases(wanted).await,
            Self::Fixed(_) => Ok(Vec::new()),
        }
    }
}

/// How a task ended, and how long it took.
pub type Outcome<T> = (Result<T, Fault>, Duration);

/// A caller never waits for a worker: it gets an idle one or a new one.
pub struct Pool {
    setup: Setup,
    seconds: u32,
    scratch: PathBuf,
    most_idle: usize,
    idle: Mutex<Vec<Worker>>,
}

impl Pool {
    /// For uploads. One worker more than a lane can occupy stays warm for the other lanes.
    pub fn of_analysts(settings: &WorkerSettings, limits: &parse::Limits, scratch: &Path) -> Self {
        Self {
            setup: Setup { memory: settings.memory, limits: limits.clone() },
            seconds: settings.seconds,
            scratch: scratch.to_owned(),
            most_idle: settings.count.get() + 1,
            idle: Mutex::default(),
        }
    }

    /// For symbol files, which need more room and time.
    pub fn of_readers(settings: &WorkerSettings, limits: &parse::Limits, scratch: &Path) -> Self {
        Self {
            setup: Setup { memory: settings.symbol_memory, limits: limits.clone() },
            seconds: settings.symbol_seconds,
            most_idle: 1,
            ..Self::of_analysts(settings, limits, scratch)
        }
    }

    /// Runs tasks that each give a `T`, in order, and fills the empty `outcomes` as they end.
    /// An error is never the fault of their input.
    pub async fn run<T: DeserializeOwned>(
        &self,
        tasks: &[Task],
        answer: Answer<'_>,
        outcomes: &mut Vec<Outcome<T>>,
    ) -> Result<()> {
        // A worker can die of an earlier task, or of an operator. Only a new one's death is proof.
        let mut suspect = None;
        while outcomes.len() < tasks.len() {
            let idle = if suspect == Some(outcomes.len()) { None } else { lock(&self.idle).pop() };
            let mut worker = match idle {
                Some(worker) => worker,
                None => Worker::start(&self.setup, &self.scratch).await?,
            };
            let rest = &tasks[outcomes.len()..];
            match worker.run(rest, self.seconds, answer, outcomes).await? {
                // Ending the process is the sure way to get a conversion's memory back.
                Ending::Finished if rest.iter().any(Task::converts) => {}
                Ending::Finished => self.keep(worker),
                Ending::Died(..) if suspect != Some(outcomes.len()) => {
                    suspect = Some(outcomes.len());
                }
                Ending::Died(cause, time) | Ending::TimedOut(cause, time) => {
                    metrics::counter!("worker_deaths_total").increment(1);
                    let fault =
                        if worker.has_symbols { Fault::FatalWithSymbols } else { Fault::Fatal };
                    outcomes.push((Err(fault(cause)), time));
                }
            }
        }
        Ok(())
    }

    pub async fn run_one<T: DeserializeOwned>(
        &self,
        task: Task,
        answer: Answer<'_>,
    ) -> Result<Result<T, Fault>> {
        let mut outcomes = Vec::new();
        self.run(&[task], answer, &mut outcomes).await?;
        Ok(outcomes.pop().context("a worker gave no answer")?.0)
    }

    /// Runs tasks that ask for no symbols.
    pub async fn read_all<T: DeserializeOwned>(
        &self,
        tasks: &[Task],
    ) -> Result<Vec<Result<T, Fault>>> {
        let mut outcomes = Vec::new();
        self.run(tasks, Answer::Fixed(&Found::default()), &mut outcomes).await?;
        Ok(outcomes.into_iter().map(|(result, _)| result).collect())
    }

    pub async fn read<T: DeserializeOwned>(&self, task: Task) -> Result<Result<T, Fault>> {
        self.run_one(task, Answer::Fixed(&Found::default())).await
    }

    fn keep(&self, worker: Worker) {
        let mut idle = lock(&self.idle);
        if idle.len() < self.most_idle {
            idle.push(worker);
        }
    }
}
