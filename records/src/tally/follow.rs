//! Keeps the entries in step with SQL, whichever process changed it.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use crash::BucketId;
use store::{Db, Value, select, selected, sql};

use super::labels::for_each_value;
use super::{Dimension, Entries, Entry};
use crate::buckets::{self, signatures};
use crate::crashes::SentAs;
use crate::{Labels, counters};

const PAGE: usize = 4096;

/// How far each table has been read. Every page moves it, so an interruption loses nothing.
#[derive(Default)]
pub struct Progress {
    /// The clock, when all was last read.
    pub clock: Option<i64>,
    crash: i64,
    change: Option<(i64, i64)>,
    signature: i64,
}

/// What an entry is made from.
struct Source {
    number: i64,
    bucket_id: BucketId,
    occurred_at: i64,
    product: Option<String>,
    version: Option<String>,
    os: String,
    customer: Option<String>,
    case_id: Option<String>,
    message: Option<String>,
    sent_as: SentAs,
    kind: Option<crash::Kind>,
}

selected!(Source, "crashes":
    number, bucket_id, occurred_at, product, version, os, customer, case_id, message, sent_as, kind,
);

impl Entries {
    pub(super) async fn catch_up(&mut self, db: &Db) -> Result<()> {
        let now = counters::get(db, counters::CLOCK).await?;
        if self.progress.clock > Some(now) {
            // The database was put back to a backup.
            *self = Self::new();
        }
        // Changes from before the first reading are in the rows themselves.
        let (changed, _) = *self.progress.change.get_or_insert((now, i64::MAX));
        // Changes go first, so that the messages of crashes that are gone make room for others.
        while self.read_changes(db, now).await? == PAGE {}
        while self.read_crashes(db, now).await? == PAGE {}
        while self.read_signatures(db).await? == PAGE {}
        self.read_buckets(db, self.progress.clock.unwrap_or(changed)).await?;
        self.progress.clock = Some(now);
        Ok(())
    }

    async fn read_crashes(&mut self, db: &Db, now: i64) -> Result<usize> {
        let query = select::<Source>("crashes WHERE number > ? AND number <= ? ORDER BY number");
        let rows: Vec<Source> =
            query.bind(self.progress.crash).bind(now).at_most(PAGE).all(db).await?;
        let count = rows.len();
        for row in rows {
            let entry = self.count(row);
            self.crashes.push(entry);
            self.progress.crash = entry.number;
        }
        Ok(count)
    }

    async fn read_changes(&mut self, db: &Db, now: i64) -> Result<usize> {
        let (changed, number) = self.progress.change.unwrap_or_default();
        let query = sql("SELECT changed, number FROM crash_changes
             WHERE (changed, number) > (?, ?) AND changed <= ? ORDER BY changed, number");
        let changes: Vec<(i64, i64)> =
            query.bind(changed).bind(number).bind(now).at_most(PAGE).all(db).await?;
        let numbers = BTreeSet::from_iter(changes.iter().map(|(_, number)| *number));
        let rows = select::<Source>("crashes WHERE number IN {keys}");
        let rows: Vec<Source> = rows.all_in(Value::all(numbers.iter().copied()), db).await?;
        let mut rows: HashMap<_, _> = rows.into_iter().map(|row| (row.number, row)).collect();
        let mut deleted = Vec::new();
        for number in numbers {
            if let Ok(place) = self.crashes.binary_search_by_key(&number, |it| it.number) {
                self.uncount(self.crashes[place]);
                match rows.remove(&number) {
                    Some(row) => self.crashes[place] = self.count(row),
                    None => deleted.push(number),
                }
            }
        }
        if !deleted.is_empty() {
            let mut deleted = deleted.into_iter().peekable();
            self.crashes.retain(|crash| deleted.next_if_eq(&crash.number).is_none());
        }
        self.progress.change = changes.last().copied().or(self.progress.change);
        Ok(changes.len())
    }

    async fn read_signatures(&mut self, db: &Db) -> Result<usize> {
        let query = sql(
            "SELECT sequence, bucket_id, frames FROM signatures WHERE sequence > ? ORDER BY sequence",
        );
        let rows: Vec<(i64, BucketId, String)> =
            query.bind(self.progress.signature).at_most(PAGE).all(db).await?;
        for (sequence, bucket, frames) in &rows {
            let place = self.place_of(bucket);
            self.buckets[place].words.add_frames(frames);
            self.stale.insert(bucket.clone());
            self.progress.signature = *sequence;
        }
        Ok(rows.len())
    }

    async fn read_buckets(&mut self, db: &Db, since: i64) -> Result<()> {
        let changed = sql("SELECT id FROM buckets WHERE changed > ?").bind(since);
        let changed: Vec<BucketId> = changed.all(db).await?;
        // A signature can get its frames late, as when it is restored from an older archive.
        for signature in signatures::of_buckets(db, &changed).await? {
            let place = self.place_of(&signature.bucket_id);
            self.buckets[place].words.add_frames(&signature.frames);
        }
        self.stale.extend(changed);
        for bucket in buckets::load(db, &self.stale).await? {
            let place = self.place_of(&bucket.id);
            self.buckets[place].words.set_bucket(&bucket);
            self.buckets[place].bucket = Some(bucket);
        }
        self.stale.clear();
        Ok(())
    }

    fn count(&mut self, row: Source) -> Entry {
        let Source { number, product, version, os, customer, case_id, sent_as, .. } = row;
        let mut numbers = |labels: &Labels| {
            Dimension::ALL.map(|it| self.values[it as usize].number(it.of(labels, &os)))
        };
        let sets: Box<[_]> = sent_as.0.iter().rev().map(&mut numbers).collect();
        let labels = numbers(&Labels { product, version, customer, case: case_id });
        let place = self.place_of(&row.bucket_id);
        let entry = Entry {
            number,
            at: (row.occurred_at / 1000).clamp(0, u32::MAX.into()) as u32,
            bucket: place as u32,
            labels,
            kind: row.kind,
            is_sent_differently: !sets.is_empty(),
            message: row.message.and_then(|it| self.buckets[place].words.add_message(it)),
        };
        if entry.is_sent_differently {
            self.sent_as.insert(number, sets);
        }
        self.change_counts(&entry, 1);
        entry
    }

    fn uncount(&mut self, entry: Entry) {
        self.change_counts(&entry, -1);
        self.sent_as.remove(&entry.number);
        if let Some(message) = entry.message {
            self.buckets[entry.bucket as usize].words.remove_message(message);
        }
    }

    fn change_counts(&mut self, entry: &Entry, change: isize) {
        let several = entry.is_sent_differently.then(|| self.sent_as.get(&entry.number)).flatten();
        let sets = several.map_or(std::slice::from_ref(&entry.labels), |sets| sets);
        for (dimension, values) in Dimension::ALL.into_iter().zip(&mut self.values) {
            for_each_value(sets.iter(), dimension, |value| {
                values.counts[value] = values.counts[value].saturating_add_signed(change);
            });
        }
    }

    fn place_of(&mut self, bucket: &BucketId) -> usize {
        self.places.get(bucket).copied().unwrap_or_else(|| {
            self.places.insert(bucket.clone(), self.buckets.len());
            self.buckets.push(Default::default());
            self.stale.insert(bucket.clone());
            self.buckets.len() - 1
        })
    }
}
