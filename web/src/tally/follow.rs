//! Keeps the records in step with SQL, whichever process changed it.

use anyhow::Result;
use bucket::service::{Bucket, ledger};
use store::{Db, Row, Value, counters, sql};

use super::{Record, Records};

const PAGE: usize = 4096;

/// The labels are in the order of `Dimension::ALL`.
const COLUMNS: &str = "bucket_id, occurred_at, product, version, os, customer, case_id, message";

/// How far each table has been read. Every page moves it, so an interruption loses nothing.
#[derive(Default)]
pub struct Progress {
    /// The ledger's clock, when all was last read.
    pub clock: Option<i64>,
    crash: i64,
    change: Option<(i64, i64)>,
    signature: i64,
}

impl Records {
    pub(super) async fn catch_up(&mut self, db: &Db) -> Result<()> {
        let now = counters::get(db, ledger::CLOCK).await?;
        if self.progress.clock > Some(now) {
            // The database was put back to a backup.
            *self = Self::default();
        }
        // Changes from before the first reading are in the rows themselves.
        let (changed, _) = *self.progress.change.get_or_insert((now, i64::MAX));
        while self.read_crashes(db, now).await? == PAGE {}
        while self.read_changes(db, now).await? == PAGE {}
        while self.read_signatures(db).await? == PAGE {}
        self.read_buckets(db, self.progress.clock.unwrap_or(changed)).await?;
        self.progress.clock = Some(now);
        Ok(())
    }

    async fn read_crashes(&mut self, db: &Db, now: i64) -> Result<usize> {
        let query = sql(format!(
            "SELECT number, {COLUMNS} FROM crashes WHERE number > ? AND number <= ?
             ORDER BY number LIMIT {PAGE}"
        ));
        let rows: Vec<Row> = query.bind(self.progress.crash).bind(now).all(db).await?;
        let count = rows.len();
        for mut row in rows {
            let record = self.record(row.take()?, row)?;
            self.crashes.push(record);
            self.progress.crash = record.number;
        }
        Ok(count)
    }

    async fn read_changes(&mut self, db: &Db, now: i64) -> Result<usize> {
        let (changed, number) = self.progress.change.unwrap_or_default();
        let query = sql(format!(
            "SELECT changed, crash_changes.number, crashes.id IS NOT NULL, {COLUMNS}
             FROM crash_changes LEFT JOIN crashes ON crashes.number = crash_changes.number
             WHERE (changed, crash_changes.number) > (?, ?) AND changed <= ?
             ORDER BY changed, crash_changes.number LIMIT {PAGE}"
        ));
        let rows: Vec<Row> = query.bind(changed).bind(number).bind(now).all(db).await?;
        let (count, mut deleted) = (rows.len(), std::collections::BTreeSet::new());
        for mut row in rows {
            let (changed, number, exists) = (row.take()?, row.take()?, row.take()?);
            if let Ok(place) = self.crashes.binary_search_by_key(&number, |it| it.number) {
                if exists {
                    self.uncount(place);
                    self.crashes[place] = self.record(number, row)?;
                } else if deleted.insert(number) {
                    self.uncount(place);
                }
            }
            self.progress.change = Some((changed, number));
        }
        if !deleted.is_empty() {
            let mut deleted = deleted.into_iter().peekable();
            self.crashes.retain(|crash| deleted.next_if_eq(&crash.number).is_none());
        }
        Ok(count)
    }

    async fn read_signatures(&mut self, db: &Db) -> Result<usize> {
        let query = sql(format!(
            "SELECT sequence, bucket_id, frames FROM signatures WHERE sequence > ?
             ORDER BY sequence LIMIT {PAGE}"
        ));
        let rows: Vec<(i64, String, String)> = query.bind(self.progress.signature).all(db).await?;
        for (sequence, bucket, frames) in &rows {
            let place = self.place_of(bucket);
            self.buckets[place].words.add_frames(frames);
            self.stale.insert(place);
            self.progress.signature = *sequence;
        }
        Ok(rows.len())
    }

    async fn read_buckets(&mut self, db: &Db, since: i64) -> Result<()> {
        let changed = sql("SELECT id FROM buckets WHERE changed > ?").bind(since);
        for id in changed.all::<String>(db).await? {
            let place = self.place_of(&id);
            self.stale.insert(place);
        }
        let ids = Value::all(self.stale.iter().map(|&place| &*self.bucket_ids.texts[place]));
        for bucket in Bucket::load(db, ids).await? {
            let place = self.place_of(bucket.id.as_str());
            self.buckets[place].words.set_bucket(&bucket);
            self.buckets[place].bucket = Some(bucket);
        }
        self.stale.clear();
        Ok(())
    }

    /// Reads [`COLUMNS`], and counts the labels.
    fn record(&mut self, number: i64, mut row: Row) -> Result<Record> {
        let place = self.place_of(&row.take::<String>()?);
        let at = (row.take::<i64>()? / 1000).clamp(0, u32::MAX.into()) as u32;
        let mut record = Record { number, at, bucket: place as u32, labels: Default::default() };
        for (label, labels) in record.labels.iter_mut().zip(&mut self.labels) {
            *label = labels.count(&row.take::<Option<String>>()?.unwrap_or_default());
        }
        if let Some(message) = row.take::<Option<String>>()? {
            self.buckets[place].words.add_message(&message);
        }
        Ok(record)
    }

    fn uncount(&mut self, place: usize) {
        for (label, labels) in self.crashes[place].labels.into_iter().zip(&mut self.labels) {
            labels.uncount(label);
        }
    }

    fn place_of(&mut self, bucket: &str) -> usize {
        let place = self.bucket_ids.add(bucket);
        if place == self.buckets.len() {
            self.buckets.push(Default::default());
            self.stale.insert(place);
        }
        place
    }
}
