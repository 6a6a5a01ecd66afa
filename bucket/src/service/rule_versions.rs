//! The grouping rules in force. Every version is kept in SQL, so that all workers use the same.

use std::sync::Arc;

use anyhow::Result;
use store::{Target, Tx, sql};

use super::{Buckets, Refused, ledger};
use crate::Rules;

/// The actor recorded for rules that came from `serve --rules`.
const FROM_FILE: &str = "--rules";

/// 0 stands for the built-in rules alone.
pub async fn latest_version(target: impl Into<Target<'_>>) -> Result<i64> {
    sql("SELECT COALESCE(MAX(version), 0) FROM rules").one(target).await
}

impl Buckets {
    /// The version in force, and its rules.
    pub async fn rules(&self) -> Result<(i64, Arc<Rules>)> {
        let version = latest_version(self.db()).await?;
        let mut parsed = self.rules.lock().await;
        if parsed.0 != version {
            let text = sql("SELECT text FROM rules WHERE version = ?").bind(version);
            *parsed = (version, Arc::new(Rules::parse(&text.one::<String>(self.db()).await?)?));
        }
        Ok(parsed.clone())
    }

    /// Makes `text` the rules for crashes from now on, if `tx` commits. Gives their version.
    pub async fn set_rules(&self, tx: &mut Tx, text: &str, actor: &str) -> Result<i64> {
        Rules::parse(text).map_err(|error| Refused::Invalid(error.to_string()))?;
        ledger::lock(tx).await?;
        let latest = sql("SELECT version, text FROM rules ORDER BY version DESC LIMIT 1");
        let (version, latest): (i64, String) = latest.optional(&mut *tx).await?.unwrap_or_default();
        if latest == text {
            return Ok(version);
        }
        sql("INSERT INTO rules (version, text, created_at, actor) VALUES (?, ?, ?, ?)")
            .bind(version + 1)
            .bind(text)
            .bind(store::now())
            .bind(actor)
            .execute(tx)
            .await?;
        Ok(version + 1)
    }

    /// Takes the rules in a server's file if that file has changed, so that a restart does not
    /// undo rules applied through the API. Tells whether it had.
    pub async fn adopt_rules_file(&self, text: &str) -> Result<bool> {
        let mut tx = self.begin().await?;
        let last = sql("SELECT text FROM rules WHERE actor = ? ORDER BY version DESC LIMIT 1");
        if last.bind(FROM_FILE).optional::<String>(&mut tx).await?.as_deref() == Some(text) {
            return Ok(false);
        }
        let before = latest_version(&mut tx).await?;
        let changed = self.set_rules(&mut tx, text, FROM_FILE).await? != before;
        tx.commit().await.map(|()| changed)
    }
}
