//! Every version of the grouping rules, so that all workers use the same.

use anyhow::Result;
use jiff::Timestamp;
use store::{Db, Target, Tx, select, sql, stored};

pub struct RulesVersion {
    pub version: i64,
    /// As TOML.
    pub text: String,
    pub created_at: Timestamp,
    pub actor: Option<String>,
}

stored!(RulesVersion, "rules": version, text, created_at, actor);

/// 0 stands for the built-in rules alone.
pub async fn latest_version(target: impl Into<Target<'_>>) -> Result<i64> {
    sql("SELECT COALESCE(MAX(version), 0) FROM rules").one(target).await
}

/// Empty for version 0.
pub async fn text(target: impl Into<Target<'_>>, version: i64) -> Result<String> {
    let query = sql("SELECT text FROM rules WHERE version = ?").bind(version);
    Ok(query.optional(target).await?.unwrap_or_default())
}

/// The text that `actor` set last.
pub async fn last_set_by(tx: &mut Tx, actor: &str) -> Result<Option<String>> {
    let query = sql("SELECT text FROM rules WHERE actor = ? ORDER BY version DESC LIMIT 1");
    query.bind(actor).optional(tx).await
}

pub async fn all(db: &Db) -> Result<Vec<RulesVersion>> {
    select::<RulesVersion>("rules").all(db).await
}

/// Adds those whose numbers are not taken.
pub async fn add(tx: &mut Tx, versions: &[RulesVersion]) -> Result<()> {
    tx.insert_new("rules", versions).await
}
