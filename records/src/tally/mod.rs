//! Every crash's date, bucket and labels, in memory. Counts and search are answered from here.
//!
//! A pass over a million of these entries takes a few milliseconds.

mod breakdown;
mod filter;
mod follow;
mod history;
mod labels;
mod releases;
mod search;
mod selection;
mod timeline;

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use anyhow::Result;
pub use api::Filter;
pub use api::buckets::{Highlight, Sort};
pub use api::counts::{Breakdown, Timeline};
use crash::BucketId;
pub(crate) use filter::period;
pub use labels::Dimension;
use labels::{LabelSet, Values};
pub use releases::{InRelease, ReleaseTotals};
pub use selection::{Component, Counted, Selection};
use store::{Db, Value, select, selected};
use tokio::sync::{RwLock, RwLockReadGuard};

use crate::buckets::Bucket;
use crate::counters;
use crate::crashes::CrashRow;

/// In seconds.
pub const HOUR: i64 = 3600;
pub const DAY: i64 = 24 * HOUR;

/// Clones share the entries.
#[derive(Clone)]
pub struct Tally {
    db: Db,
    entries: Arc<RwLock<Entries>>,
}

struct Entries {
    progress: follow::Progress,
    /// In the order of their numbers.
    crashes: Vec<Entry>,
    /// By number: the labels of each upload, for the crashes whose uploads differ.
    sent_as: HashMap<i64, Box<[LabelSet]>>,
    /// One for each [`Dimension`].
    values: [Values; Dimension::ALL.len()],
    /// Gives each bucket its place in `buckets`.
    places: HashMap<BucketId, usize>,
    buckets: Vec<Slot>,
    /// The buckets that have to be read from SQL.
    stale: BTreeSet<BucketId>,
}

#[derive(Clone, Copy)]
struct Entry {
    number: i64,
    /// Unix seconds.
    at: u32,
    bucket: u32,
    /// Those that it is shown with.
    labels: LabelSet,
    is_sent_differently: bool,
    kind: Option<crash::Kind>,
    /// Its message's place among its bucket's words, if there was room for it.
    message: Option<u8>,
}

#[derive(Default)]
struct Slot {
    /// Its count and dates are not kept up.
    bucket: Option<Bucket>,
    words: search::Words,
}

struct Numbered {
    number: i64,
    row: CrashRow,
}

selected!(Numbered, "crashes": number; row: CrashRow);

impl Tally {
    pub fn new(db: Db) -> Self {
        Self { db, entries: Arc::new(RwLock::new(Entries::new())) }
    }

    /// Looks at the crashes that pass the filter, as of now.
    pub async fn select<T>(
        &self,
        filter: &Filter,
        look: impl FnOnce(&Selection) -> T,
    ) -> Result<T> {
        let by_message = search::in_every_message(&self.db, filter).await?;
        let entries = self.up_to_date().await?;
        let now = store::now() / 1000;
        let select = || look(&Selection::new(&entries, filter, &by_message, now));
        Ok(tokio::task::block_in_place(select))
    }

    /// The rows for what [`Selection::latest`] gave, the latest first. A crash that several have
    /// sent has the labels by which it passed the filter.
    pub async fn rows(&self, numbers: Vec<i64>, filter: &Filter) -> Result<Vec<CrashRow>> {
        let query = select::<Numbered>("crashes WHERE number IN {keys}");
        let mut rows: Vec<Numbered> = query.all_in(Value::all(numbers), &self.db).await?;
        rows.sort_by_key(|it| Reverse((it.row.occurred_at.as_second(), it.number)));
        Ok(rows.into_iter().map(|it| filter::as_asked_for(filter, it.row)).collect())
    }

    /// The buckets that are spiking, each with its count for the last 24 hours.
    pub async fn spiking(&self) -> Result<Vec<Bucket>> {
        let today = Filter { days: Some(1), ..Filter::default() };
        let all = |it: &Selection| it.buckets(Some(Highlight::Spiking), Sort::Count, 0..usize::MAX);
        Ok(self.select(&today, all).await?.0.into_iter().map(|it| it.bucket).collect())
    }

    /// Reads what has changed, so that the next page need not.
    pub async fn refresh(&self) -> Result<()> {
        self.up_to_date().await.map(drop)
    }

    async fn up_to_date(&self) -> Result<RwLockReadGuard<'_, Entries>> {
        let entries = self.entries.read().await;
        if entries.progress.clock == Some(counters::get(&self.db, counters::CLOCK).await?) {
            return Ok(entries);
        }
        drop(entries);
        let mut entries = self.entries.write().await;
        entries.catch_up(&self.db).await?;
        Ok(entries.downgrade())
    }
}

impl Entries {
    fn new() -> Self {
        let (progress, crashes, sent_as, places, buckets, stale) = Default::default();
        let values = Dimension::ALL.map(Values::new);
        Self { progress, crashes, sent_as, values, places, buckets, stale }
    }

    fn values(&self, dimension: Dimension) -> &Values {
        &self.values[dimension as usize]
    }

    /// One for each upload that labels the crash in its own way.
    fn label_sets<'a>(&'a self, crash: &'a Entry) -> &'a [LabelSet] {
        let several = crash.is_sent_differently.then(|| self.sent_as.get(&crash.number));
        several.flatten().map_or(std::slice::from_ref(&crash.labels), |sets| sets)
    }
}
