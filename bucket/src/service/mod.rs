//! Buckets in SQL: the stage that fills them, exact counts, and triage.

mod audit;
mod edits;
pub mod history;
pub mod ledger;
mod merge;
mod place;
mod rebucket;
mod record;
mod rollups;
mod rule_versions;
mod signatures;
mod stage;
mod triage;

use std::sync::Arc;

use anyhow::Result;
pub use audit::audit;
use crash::{BucketId, PROCESSED, Processed};
pub use rebucket::{Move, RebucketPage};
pub use record::{Bucket, CrashRow, Lineage, Status};
use signatures::Signatures;
use store::{Db, Tx};
use stream::Streams;
use tokio::sync::Mutex;
pub use triage::Triage;

use crate::Rules;

/// Clones share the similarity index and the parsed rules.
#[derive(Clone)]
pub struct Buckets {
    streams: Streams,
    signatures: Arc<Mutex<Signatures>>,
    rules: Arc<Mutex<(i64, Arc<Rules>)>>,
}

/// A request that cannot be met as it stands.
#[derive(Debug, thiserror::Error)]
pub enum Refused {
    #[error("there is no bucket {0}")]
    NoSuchBucket(BucketId),
    #[error("{0}")]
    Invalid(String),
}

impl Buckets {
    pub fn new(streams: Streams) -> Self {
        Self { streams, signatures: Arc::default(), rules: Arc::default() }
    }

    fn db(&self) -> &Db {
        self.streams.db()
    }

    /// Starts a transaction that may change buckets.
    async fn begin(&self) -> Result<Tx> {
        let mut tx = self.db().begin().await?;
        ledger::lock(&mut tx).await?;
        Ok(tx)
    }

    /// Tells the archive that these buckets changed, and commits.
    async fn finish(&self, mut tx: Tx, changed: &[&BucketId]) -> Result<()> {
        let events: Vec<_> =
            changed.iter().map(|&id| Processed::Bucket { bucket: id.clone() }).collect();
        self.streams.publish(&mut tx, PROCESSED, &events).await?;
        tx.commit().await
    }
}
