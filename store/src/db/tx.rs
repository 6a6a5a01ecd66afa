//! Write transactions.

use std::sync::Arc;

use anyhow::Result;
use sqlx::{Postgres, Sqlite, Transaction};

use super::query::ROWS_PER_STATEMENT;
use super::{Db, FromRow, Pools, Signals, Stored, Value, sql};

/// A write transaction. Dropping it rolls it back.
pub struct Tx {
    pub(super) open: Open,
    signals: Arc<Signals>,
    channels: Vec<String>,
    on_commit: Vec<Box<dyn FnOnce() + Send>>,
}

pub(super) enum Open {
    Sqlite(Transaction<'static, Sqlite>),
    Postgres(Transaction<'static, Postgres>),
}

impl Tx {
    pub(super) async fn begin(db: &Db) -> Result<Self> {
        let open = match &db.pools {
            Pools::Sqlite { writer, .. } => {
                Open::Sqlite(writer.begin_with("BEGIN IMMEDIATE").await?)
            }
            Pools::Postgres(pool) => Open::Postgres(pool.begin().await?),
        };
        Ok(Self { open, signals: db.signals.clone(), channels: Vec::new(), on_commit: Vec::new() })
    }

    /// Returns once the changes would survive a power cut.
    pub async fn commit(mut self) -> Result<()> {
        let channels = std::mem::take(&mut self.channels);
        if matches!(self.open, Open::Postgres(_)) {
            for channel in &channels {
                self.signals.broadcast(channel).execute(&mut self).await?;
            }
        }
        match self.open {
            Open::Sqlite(open) => open.commit().await?,
            Open::Postgres(open) => open.commit().await?,
        }
        self.on_commit.into_iter().for_each(|action| action());
        channels.iter().for_each(|channel| self.signals.wake(channel));
        Ok(())
    }

    /// Wakes the subscribers of `channel`, in every process, if this commits.
    pub fn signal(&mut self, channel: &str) {
        if !self.channels.iter().any(|known| known == channel) {
            self.channels.push(channel.to_owned());
        }
    }

    /// For metrics and logs, which must not count work that was rolled back.
    pub fn on_commit(&mut self, action: impl FnOnce() + Send + 'static) {
        self.on_commit.push(Box::new(action));
    }

    /// Waits until no other transaction holds the lock `name`, and holds it to the end.
    /// On SQLite a write transaction is alone already.
    pub async fn lock(&mut self, name: &str) -> Result<()> {
        self.advisory_lock("SELECT pg_advisory_xact_lock(?)", name).await
    }

    /// Like [`Tx::lock`], but excludes only those who call that.
    pub async fn lock_shared(&mut self, name: &str) -> Result<()> {
        self.advisory_lock("SELECT pg_advisory_xact_lock_shared(?)", name).await
    }

    async fn advisory_lock(&mut self, statement: &'static str, name: &str) -> Result<()> {
        if matches!(self.open, Open::Postgres(_)) {
            let hash = blake3::hash(name.as_bytes());
            let key = hash.as_bytes()[..8].iter().fold(0, |key: i64, &b| key << 8 | i64::from(b));
            sql(statement).bind(key).execute(self).await?;
        }
        Ok(())
    }

    /// Runs `statement` with `{rows}` replaced by `(?, ?), (?, ?), ...`, in as few round trips as
    /// the databases allow, and gives what it returns. With `ON CONFLICT DO UPDATE`, no two rows
    /// may have the same key.
    pub async fn query_rows<T: FromRow>(
        &mut self,
        statement: &str,
        rows: Vec<Vec<Value>>,
    ) -> Result<Vec<T>> {
        let (before, after) = statement.split_once("{rows}").unwrap_or((statement, ""));
        let mut returned = Vec::new();
        let mut rows = rows.into_iter().peekable();
        while rows.peek().is_some() {
            let mut query = sql(before.to_owned());
            for (index, row) in rows.by_ref().take(ROWS_PER_STATEMENT).enumerate() {
                query = query.push(if index == 0 { "" } else { ", " }).list(row);
            }
            returned.extend(query.push(after).all::<T>(&mut *self).await?);
        }
        Ok(returned)
    }

    /// Inserts rows into `table`, leaving out those whose key is taken.
    pub async fn insert_new<T: Stored>(&mut self, table: &str, rows: &[T]) -> Result<()> {
        let names = T::names();
        let insert =
            format!("INSERT INTO {table} ({names}) VALUES {{rows}} ON CONFLICT DO NOTHING");
        self.execute_rows(&insert, rows.iter().map(T::values).collect()).await
    }

    /// [`Tx::query_rows`] for a statement that returns nothing.
    pub async fn execute_rows(&mut self, statement: &str, rows: Vec<Vec<Value>>) -> Result<()> {
        self.query_rows::<super::Row>(statement, rows).await.map(drop)
    }
}
