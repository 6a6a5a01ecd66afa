//! The grouping rules in force. Every version is kept in SQL, so that all workers use the same.

use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use records::buckets::rules::{self, RulesVersion, latest_version};
use store::Tx;

use super::{Buckets, Refused};
use crate::Rules;

/// The actor recorded for rules that came from `serve --rules`.
const FROM_FILE: &str = "--rules";

impl Buckets {
    /// The version in force, and its rules.
    pub async fn rules(&self) -> Result<(i64, Arc<Rules>)> {
        let version = latest_version(self.db()).await?;
        let mut parsed = self.rules.lock().await;
        if parsed.0 != version {
            *parsed = (version, Arc::new(Rules::parse(&rules::text(self.db(), version).await?)?));
        }
        Ok(parsed.clone())
    }

    /// Those that this process has read last, for use inside a transaction.
    pub(super) async fn last_rules(&self) -> Arc<Rules> {
        self.rules.lock().await.1.clone()
    }

    /// Makes `text` the rules for crashes from now on, if `tx` commits. Gives their version.
    pub async fn set_rules(&self, tx: &mut Tx, text: &str, actor: &str) -> Result<i64> {
        Rules::parse(text).map_err(|error| Refused::Invalid(error.to_string()))?;
        records::buckets::lock(tx).await?;
        let latest = latest_version(&mut *tx).await?;
        if rules::text(&mut *tx, latest).await? == text {
            return Ok(latest);
        }
        let (version, text, actor) = (latest + 1, text.to_owned(), Some(actor.to_owned()));
        rules::add(tx, &[RulesVersion { version, text, created_at: Timestamp::now(), actor }])
            .await?;
        Ok(version)
    }

    /// Takes the rules in a server's file if that file has changed, so that a restart does not
    /// undo rules applied through the API. Tells whether it had.
    pub async fn adopt_rules_file(&self, text: &str) -> Result<bool> {
        let mut tx = self.begin().await?;
        if rules::last_set_by(&mut tx, FROM_FILE).await?.as_deref() == Some(text) {
            return Ok(false);
        }
        let before = latest_version(&mut tx).await?;
        let changed = self.set_rules(&mut tx, text, FROM_FILE).await? != before;
        tx.commit().await.map(|()| changed)
    }
}
