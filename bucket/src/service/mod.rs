//! The server's side of buckets: the stage that fills them, regrouping, and triage.

mod corrections;
mod edits;
mod explain;
mod homes;
mod merge;
mod old_fixes;
mod place;
mod rebucket;
mod regressions;
mod releases;
mod rule_versions;
mod signatures;
mod split;
mod splits;
mod stage;
mod triage;
mod variants;
mod verdicts;

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::Result;
use crash::BucketId;
pub use rebucket::{Move, RebucketPage};
use records::{Records, buckets};
use signatures::Signatures;
use store::{Db, Tx};
use tokio::sync::Mutex;
pub use triage::Triage;
pub use variants::VARIANT_SAMPLE;
pub use verdicts::Audience;

use crate::Rules;

/// Clones share the similarity index and the parsed rules.
#[derive(Clone)]
pub struct Buckets {
    records: Records,
    signatures: Arc<Mutex<Signatures>>,
    rules: Arc<Mutex<(i64, Arc<Rules>)>>,
}

/// A request that cannot be met as it stands.
#[derive(Debug, thiserror::Error)]
pub enum Refused {
    #[error("there is no bucket {0}")]
    NoSuchBucket(BucketId),
    #[error("no crash or symbol file is from {0}")]
    NoSuchRelease(crash::Release),
    #[error("{0}")]
    Invalid(String),
}

impl Buckets {
    pub fn new(records: Records) -> Self {
        Self { records, signatures: Arc::default(), rules: Arc::default() }
    }

    fn db(&self) -> &Db {
        self.records.db()
    }

    /// Starts a transaction that may change buckets.
    async fn begin(&self) -> Result<Tx> {
        let mut tx = self.db().begin().await?;
        buckets::lock(&mut tx).await?;
        Ok(tx)
    }

    /// Tells the archive that these buckets changed, and commits.
    async fn finish(&self, mut tx: Tx, changed: &[&BucketId]) -> Result<()> {
        let changed = changed.iter().map(|&id| id.clone()).collect();
        self.records.announce(&mut tx, BTreeSet::new(), changed).await?;
        tx.commit().await
    }
}
