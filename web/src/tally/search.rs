//! Finding crashes by function, module, message, customer or case.

use anyhow::Result;
use bucket::service::Bucket;
use store::{Db, sql};

use super::{Dimension, Filter, Record, Records};

/// A bucket can have any number of signatures, and every message can differ.
const FRAME_BYTES: usize = 6000;
const MESSAGE_BYTES: usize = 1000;
const MOST_WORDS: usize = 12;

/// What a bucket is found by, in lower case.
#[derive(Default)]
pub struct Words {
    bucket: String,
    frames: String,
    messages: String,
}

impl Words {
    pub fn set_bucket(&mut self, bucket: &Bucket) {
        let Bucket { id, signature, component, owner, note, ticket, .. } = bucket;
        let texts = [owner, note, ticket].map(|text| text.as_deref().unwrap_or_default());
        self.bucket =
            format!("{id}\n{signature}\n{component}\n{}", texts.join("\n")).to_lowercase();
    }

    pub fn add_frames(&mut self, frames: &str) {
        add_new(&mut self.frames, frames, FRAME_BYTES);
    }

    pub fn add_message(&mut self, message: &str) {
        add_new(&mut self.messages, message, MESSAGE_BYTES);
    }

    fn contain(&self, word: &str) -> bool {
        [&self.bucket, &self.frames, &self.messages].iter().any(|text| text.contains(word))
    }
}

fn add_new(known: &mut String, text: &str, limit: usize) {
    if known.len() < limit {
        let text = text.to_lowercase();
        if !known.contains(&text) {
            known.reserve_exact(text.len() + 1);
            known.extend([&text, "\n"]);
        }
    }
}

/// The buckets that a thorough search finds by the messages which [`Words`] had no room for.
pub async fn in_every_message(db: &Db, filter: &Filter) -> Result<Vec<String>> {
    let (Some(text), Some(true)) = (&filter.q, filter.thorough) else { return Ok(Vec::new()) };
    let text = text.replace('!', "!!").replace('%', "!%").replace('_', "!_");
    // Without DISTINCT, SQLite reads the table in order and not through an index.
    let query = sql("SELECT bucket_id || '' FROM crashes
        WHERE LOWER(message) LIKE LOWER(?) ESCAPE '!' GROUP BY 1");
    query.bind(format!("%{text}%")).all(db).await
}

/// For each bucket, customer and case, whether it matches.
pub struct Hits {
    buckets: Vec<bool>,
    customers: Vec<bool>,
    cases: Vec<bool>,
}

impl Hits {
    pub(super) fn new(records: &Records, text: &str, by_message: &[String]) -> Self {
        let text = text.to_lowercase();
        let words: Vec<_> = text.split_whitespace().take(MOST_WORDS).collect();
        let matching = (records.buckets.iter().enumerate())
            .filter(|(_, slot)| words.iter().all(|word| slot.words.contain(word)))
            .map(|(place, _)| place)
            .chain(by_message.iter().filter_map(|id| records.bucket_ids.find(id)));
        let merged_into = |place: &usize| {
            let bucket = records.buckets[*place].bucket.as_ref()?;
            records.bucket_ids.find(bucket.merged_into.as_ref()?.as_str())
        };
        let mut buckets = vec![false; records.buckets.len()];
        for place in matching {
            for place in std::iter::successors(Some(place), merged_into).take(buckets.len()) {
                buckets[place] = true;
            }
        }
        let [customers, cases] = [Dimension::Customer, Dimension::Case].map(|dimension| {
            let names = records.labels(dimension).names.texts.iter();
            names.map(|name| name.to_lowercase().contains(&text)).collect()
        });
        Self { buckets, customers, cases }
    }

    pub(super) fn include(&self, crash: &Record) -> bool {
        self.buckets[crash.bucket as usize]
            || self.customers[crash.label(Dimension::Customer)]
            || self.cases[crash.label(Dimension::Case)]
    }
}
