//! The server's side of symbols: the catalog, the symbolicate stage, and repair by late symbols.

mod add;
mod batch;
mod catalog;
mod find;
mod folders;
mod lookup;
mod member;
mod missing;
mod old_reports;
mod old_symbols;
mod repair;
mod source_lines;
mod stage;
mod supplements;
mod tickets;
mod worker;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use crash::Lane;
use futures_util::future::BoxFuture;
use records::Records;
use store::{Blobs, Db, S3};
use tokio::sync::{Mutex, Semaphore, oneshot};
use tokio_util::sync::CancellationToken;

pub use add::{Added, AddedFile, Unusable};
pub use records::symbols::files::{Label, SymbolFile};
pub use records::symbols::missing::Missing;
pub use worker::{WorkerSettings, run_worker};

use crate::sources::caches::Caches;
use crate::sources::locks::Locks;
use crate::sources::remotes::Remotes;
use crate::sources::{Source, SourceSettings};
use worker::Pool;

const FOLDER_PATIENCE: Duration = Duration::from_millis(750);

/// What [`Symbols::new`] takes from the configuration.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub sources: Vec<Source>,
    pub fetching: SourceSettings,
    pub workers: WorkerSettings,
    pub limits: parse::Limits,
}

/// Clones share everything. Processes are started on first use.
#[derive(Clone)]
pub struct Symbols(Arc<Shared>);

struct Shared {
    records: Records,
    folders: Vec<PathBuf>,
    remotes: Remotes,
    caches: Arc<Caches>,
    conversions: Locks<Mutex<()>>,
    analysts: Pool,
    readers: Arc<Pool>,
    /// Bounds the readers that requests occupy. The stage bounds its own.
    requests: Semaphore,
    workers: usize,
    /// The last generation of symbols that this process has taken note of.
    generation: Mutex<Option<i64>>,
}

impl Symbols {
    pub fn new(records: Records, s3: &S3, settings: &Settings) -> Result<Self> {
        let Settings { sources, fetching, workers, limits } = settings;
        let blobs = records.blobs();
        let scratch = blobs.folder().scratch().to_owned();
        let caches = Arc::new(Caches::new(blobs.folder().cache("symbols"), fetching.cache_size));
        let readers = Arc::new(Pool::of_readers(workers, limits, &scratch));
        let stores = sources.iter().filter_map(|source| source.store_on(fetching, s3).transpose());
        let stores = stores.collect::<Result<_>>()?;
        let convert = Box::new(find::download_converter(readers.clone()));
        Ok(Self(Arc::new(Shared {
            folders: Source::paths(sources)?,
            analysts: Pool::of_analysts(workers, limits, &scratch),
            remotes: Remotes::new(stores, fetching, caches.clone(), scratch, convert),
            conversions: Locks::default(),
            requests: Semaphore::new(workers.count.get().max(2)),
            workers: workers.count.get(),
            generation: Mutex::default(),
            records,
            caches,
            readers,
        })))
    }

    /// Starts the symbolicate role, and gives its end, which comes after `shutdown`.
    ///
    /// It first waits a moment for the folders to be read, so that a server which says that it is
    /// ready also counts the repairs that they cause.
    pub async fn start(&self, shutdown: CancellationToken) -> BoxFuture<'static, Result<()>> {
        let (symbols, (read, is_read)) = (self.clone(), oneshot::channel());
        let work = tokio::spawn(async move { symbols.run(read, shutdown).await });
        tokio::time::timeout(FOLDER_PATIENCE, is_read).await.ok();
        Box::pin(async { work.await? })
    }

    async fn run(&self, read: oneshot::Sender<()>, shutdown: CancellationToken) -> Result<()> {
        // The stage waits for this, or the queued uploads would be analysed twice.
        let Some(watch) = shutdown.run_until_cancelled(self.read_folders()).await else {
            return Ok(());
        };
        read.send(()).ok();
        shutdown.run_until_cancelled(self.inspect_old_symbols()).await;
        shutdown.run_until_cancelled(self.read_first_old_reports()).await;
        let chores = async {
            let old_reports = self.read_old_reports();
            tokio::join!(
                self.watch_folders(watch),
                self.repair(),
                self.retry_remotes(),
                old_reports
            );
        };
        let topics = Lane::ALL.map(Lane::uploads);
        let stage = self.0.records.streams().run(self, &topics, shutdown.clone());
        tokio::join!(stage, shutdown.run_until_cancelled(chores)).0
    }

    fn db(&self) -> &Db {
        self.0.records.db()
    }

    fn blobs(&self) -> &Blobs {
        self.0.records.blobs()
    }
}
