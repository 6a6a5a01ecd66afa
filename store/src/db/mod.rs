//! One SQL interface over SQLite and PostgreSQL, so that each query is written once.

mod columns;
mod connect;
mod migrate;
mod query;
mod scrub;
mod signals;
mod tx;
mod value;

use std::sync::Arc;

use anyhow::Result;
pub use columns::{Selected, Stored};
pub use query::{Query, Target, select, sql};
use signals::Signals;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, PgPool, SqlitePool};
use tokio::sync::watch;
pub use tx::Tx;
pub use value::{FromRow, FromValue, Json, Row, Value};

/// How long SQLite waits for a lock that another process holds.
const BUSY_LIMIT: std::time::Duration = std::time::Duration::from_secs(30);

/// The database. Clones share its connections.
///
/// SQLite has one writer: a task that holds a [`Tx`] must write through it, and must not wait for
/// the network meanwhile.
#[derive(Clone)]
pub struct Db {
    pools: Pools,
    signals: Arc<Signals>,
}

#[derive(Clone)]
enum Pools {
    Sqlite { readers: SqlitePool, writer: SqlitePool },
    Postgres(PgPool),
}

impl Db {
    /// Whether other processes may be working on the same database.
    pub fn is_shared(&self) -> bool {
        matches!(self.pools, Pools::Postgres(_))
    }

    /// A name that tells this database from others that a data folder could be used with.
    pub(crate) fn identity(&self) -> String {
        let Pools::Postgres(pool) = &self.pools else { return "sqlite".to_owned() };
        let to = pool.connect_options();
        let place = format!("{} {} {:?}", to.get_host(), to.get_port(), to.get_database());
        blake3::hash(place.as_bytes()).to_hex()[..16].to_owned()
    }

    pub async fn begin(&self) -> Result<Tx> {
        Tx::begin(self).await
    }

    /// Changes whenever any process signals `channel`. A signal from another process can be lost
    /// with the connection, so look again now and then regardless.
    pub fn subscribe(&self, channel: &str) -> watch::Receiver<()> {
        self.signals.subscribe(channel)
    }

    /// Wakes the subscribers of `channel` now. See [`Tx::signal`] to wake them on commit.
    pub async fn signal(&self, channel: &str) -> Result<()> {
        self.signals.wake(channel);
        if self.is_shared() {
            self.signals.broadcast(channel).execute(self).await?;
        }
        Ok(())
    }

    /// Writes a consistent copy of a SQLite database to a new file, without holding up writers.
    pub(crate) async fn snapshot(&self, to: &std::path::Path) -> Result<()> {
        let Pools::Sqlite { writer, .. } = &self.pools else { anyhow::bail!("this is not SQLite") };
        let options = SqliteConnectOptions::new().filename(writer.connect_options().get_filename());
        let mut connection = options.create_if_missing(true).connect().await?;
        sqlx::query("VACUUM INTO ?").bind(to.to_string_lossy()).execute(&mut connection).await?;
        Ok(())
    }

    /// Leaves SQLite as one file, with nothing in its write-ahead log.
    pub async fn close(&self) {
        if let Pools::Sqlite { readers, writer } = &self.pools {
            readers.close().await;
            writer.close().await;
        }
    }
}
