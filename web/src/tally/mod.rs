//! Every crash's date, bucket and labels, in memory. Pages count from here.
//!
//! Roll-ups in SQL would need a table for each mix of filters, and the bucket stage would have to
//! write them all. A pass over a million of these records takes a few milliseconds.

mod breakdown;
mod filter;
mod follow;
mod labels;
mod search;
mod selection;
mod timeline;

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::Result;
pub use api::Filter;
pub use api::buckets::{Highlight, Sort};
pub use api::counts::{Breakdown, Timeline};
use bucket::service::{Bucket, ledger};
pub use labels::Dimension;
use labels::{Labels, Names};
pub use selection::{Component, Counted, Selection};
use store::{Db, counters};
use tokio::sync::{RwLock, RwLockReadGuard};

pub const HOUR: i64 = 3600;
pub const DAY: i64 = 24 * HOUR;

/// Clones share the records.
#[derive(Clone, Default)]
pub struct Tally(Arc<RwLock<Records>>);

#[derive(Default)]
struct Records {
    progress: follow::Progress,
    /// In the order of their numbers.
    crashes: Vec<Record>,
    /// One for each [`Dimension`].
    labels: [Labels; Dimension::ALL.len()],
    /// Gives each bucket its place in `buckets`.
    bucket_ids: Names,
    buckets: Vec<Slot>,
    /// The places of buckets that have to be read from SQL.
    stale: BTreeSet<usize>,
}

#[derive(Clone, Copy)]
struct Record {
    number: i64,
    /// Unix seconds.
    at: u32,
    bucket: u32,
    labels: [u32; Dimension::ALL.len()],
}

#[derive(Default)]
struct Slot {
    /// Its count and dates are not kept up.
    bucket: Option<Bucket>,
    words: search::Words,
}

impl Tally {
    /// Looks at the crashes that pass the filter, as of now.
    pub async fn select<T>(
        &self,
        db: &Db,
        filter: &Filter,
        look: impl FnOnce(&Selection) -> T,
    ) -> Result<T> {
        let by_message = search::in_every_message(db, filter).await?;
        let records = self.up_to_date(db).await?;
        let now = store::now() / 1000;
        let select = || look(&Selection::new(&records, filter, &by_message, now));
        Ok(tokio::task::block_in_place(select))
    }

    /// Reads what has changed, so that the next page need not.
    pub async fn refresh(&self, db: &Db) -> Result<()> {
        self.up_to_date(db).await.map(drop)
    }

    async fn up_to_date(&self, db: &Db) -> Result<RwLockReadGuard<'_, Records>> {
        let records = self.0.read().await;
        if records.progress.clock == Some(counters::get(db, ledger::CLOCK).await?) {
            return Ok(records);
        }
        drop(records);
        let mut records = self.0.write().await;
        records.catch_up(db).await?;
        Ok(records.downgrade())
    }
}

impl Record {
    fn label(&self, dimension: Dimension) -> usize {
        self.labels[dimension as usize] as usize
    }
}

impl Records {
    fn labels(&self, dimension: Dimension) -> &Labels {
        &self.labels[dimension as usize]
    }
}
