//! Opening and tuning the two databases.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};

use super::{Db, Pools, Signals, migrate};

const SQLITE_READERS: u32 = 4;
const POSTGRES_CONNECTIONS: u32 = 12;

impl Db {
    /// Creates the file if need be, and migrates it.
    pub async fn sqlite(path: &Path) -> Result<Self> {
        let options = SqliteConnectOptions::new()
            .filename(path)
            .busy_timeout(super::BUSY_LIMIT)
            .statement_cache_capacity(256)
            .disable_statement_logging();
        let writing = options
            .clone()
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            // What is erased must not stay in the free pages.
            .pragma("secure_delete", "true")
            .pragma("cache_size", "-16384")
            // Index pages are rewritten often; a longer log copies each back fewer times.
            .pragma("wal_autocheckpoint", "8192")
            .pragma("journal_size_limit", "67108864");
        let pool = |size| {
            SqlitePoolOptions::new()
                .max_connections(size)
                .test_before_acquire(false)
                .acquire_timeout(Duration::from_secs(60))
                .idle_timeout(None)
                .max_lifetime(None)
        };
        let open = async {
            let writer = pool(1).connect_with(writing).await?;
            migrate::explain(migrate::migrator().run(&writer).await)?;
            anyhow::Ok(writer)
        };
        let writer = open.await.with_context(|| format!("cannot open {}", path.display()))?;
        let readers = pool(SQLITE_READERS).connect_lazy_with(options.pragma("query_only", "true"));
        Ok(Self { pools: Pools::Sqlite { readers, writer }, signals: Arc::new(Signals::new()) })
    }

    /// Connects and migrates. Processes that start together take turns, so one migrates.
    pub async fn postgres(url: &str) -> Result<Self> {
        let options: PgConnectOptions = url
            .parse()
            .context("the database is not a URL such as postgres://USER@HOST/DATABASE")?;
        let place = format!("PostgreSQL at {}:{}", options.get_host(), options.get_port());
        // A frozen or cut-off worker must not keep its locks.
        let options = options
            .options([("idle_in_transaction_session_timeout", "10s"), ("tcp_user_timeout", "15s")])
            .application_name("stackhasher")
            .disable_statement_logging();
        let open = async {
            let mut connection = options.connect().await?;
            migrate::explain(migrate::migrator().run_direct(None, &mut connection, false).await)
        };
        open.await.with_context(|| format!("cannot open {place}"))?;
        let pool = PgPoolOptions::new()
            .max_connections(POSTGRES_CONNECTIONS)
            .acquire_timeout(Duration::from_secs(10))
            .connect_lazy_with(options);
        let signals = Arc::new(Signals::new());
        signals.listen(pool.clone());
        Ok(Self { pools: Pools::Postgres(pool), signals })
    }

    /// Whether an error from [`Db::postgres`] may pass once the server has started.
    pub fn is_unreachable(error: &anyhow::Error) -> bool {
        const STARTING_UP: &str = "57P03";
        error.chain().any(|cause| match cause.downcast_ref() {
            Some(sqlx::Error::Io(_)) => true,
            Some(sqlx::Error::Database(error)) => error.code().as_deref() == Some(STARTING_UP),
            _ => false,
        })
    }
}
