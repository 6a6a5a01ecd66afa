//! Getting deleted rows out of SQLite's files. PostgreSQL offers no way that leaves it usable.
//!
//! SQLite overwrites what is deleted, but older copies of a page stay in the write-ahead log, and
//! stray copies of a row can stay in pages that it was moved out of.

use anyhow::{Result, ensure};
use sqlx::Row;

use super::{Db, Pools, sql};

impl Db {
    /// The size of the SQLite file, once the log has been written to it.
    pub async fn file_bytes(&self) -> Result<Option<u64>> {
        let size = "SELECT page_count * page_size FROM pragma_page_count(), pragma_page_size()";
        if self.is_shared() { Ok(None) } else { sql(size).optional(self).await }
    }

    /// Writes the whole file anew. Writers wait meanwhile.
    pub async fn rewrite_file(&self) -> Result<()> {
        if !self.is_shared() {
            sql("VACUUM").execute(self).await?;
        }
        Ok(())
    }

    /// Fails while something long, such as a backup, is still reading the log.
    pub async fn empty_log(&self) -> Result<()> {
        let Pools::Sqlite { writer, .. } = &self.pools else { return Ok(()) };
        // Writers wait for as long as this does, so it has less patience than they.
        let steps = "PRAGMA busy_timeout = 500; PRAGMA wal_checkpoint(TRUNCATE)";
        let mut connection = writer.acquire().await?;
        // In a task, so that the connection gets its patience back even if the caller is dropped.
        let checkpoint = tokio::spawn(async move {
            let rows = sqlx::raw_sql(steps).fetch_all(&mut *connection).await;
            let patience = format!("PRAGMA busy_timeout = {}", super::BUSY_LIMIT.as_millis());
            sqlx::raw_sql(sqlx::AssertSqlSafe(patience)).execute(&mut *connection).await.and(rows)
        });
        let is_busy = checkpoint.await??.last().map(|row| row.try_get::<bool, _>(0)).transpose()?;
        ensure!(is_busy == Some(false), "another process is reading the database");
        Ok(())
    }

    /// What SQLite finds wrong with its own file, in its own words.
    pub async fn damage(&self) -> Result<Vec<String>> {
        if self.is_shared() {
            return Ok(Vec::new());
        }
        let lines: Vec<String> = sql("PRAGMA integrity_check(20)").all(self).await?;
        Ok(lines.into_iter().filter(|line| line != "ok").collect())
    }

    /// Fails if the database does not answer.
    pub async fn check(&self) -> Result<()> {
        sql("SELECT 1").one::<i64>(self).await.map(drop)
    }
}
