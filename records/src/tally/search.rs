//! Finding crashes by function, module, message, customer or case.

use anyhow::Result;
use crash::BucketId;
use store::{Db, sql};

use super::labels::LabelSet;
use super::{Dimension, Entries, Entry, Filter};
use crate::buckets::Bucket;
use crate::label_key;
use crate::listing::containing;

/// A bucket can have any number of signatures, and every message can differ.
const FRAME_BYTES: usize = 6000;
const MESSAGE_BYTES: usize = 1000;
const MOST_WORDS: usize = 12;

/// What a bucket is found by, in lower case.
#[derive(Default)]
pub struct Words {
    bucket: String,
    frames: String,
    /// The first few that differ. A place whose crashes are gone is empty.
    messages: Vec<Message>,
    message_bytes: usize,
}

#[derive(Default)]
struct Message {
    /// As the crashes have it.
    text: Box<str>,
    lower_case: Box<str>,
    crashes: usize,
}

impl Words {
    pub fn set_bucket(&mut self, bucket: &Bucket) {
        let Bucket { id, signature, component, owner, note, ticket, .. } = bucket;
        let texts = [owner, note, ticket].map(|text| text.as_deref().unwrap_or_default());
        self.bucket =
            format!("{id}\n{signature}\n{component}\n{}", texts.join("\n")).to_lowercase();
    }

    pub fn add_frames(&mut self, frames: &str) {
        if self.frames.len() < FRAME_BYTES {
            let frames = frames.to_lowercase();
            if !self.frames.contains(&frames) {
                self.frames.reserve_exact(frames.len() + 1);
                self.frames.extend([&frames, "\n"]);
            }
        }
    }

    /// Gives the message's place, unless there is no room for it.
    pub fn add_message(&mut self, text: String) -> Option<u8> {
        let place = match self.messages.iter().position(|known| *known.text == *text) {
            Some(known) => known,
            None if self.message_bytes >= MESSAGE_BYTES => return None,
            None => {
                let free = self.messages.iter().position(|known| known.crashes == 0);
                let place = u8::try_from(free.unwrap_or(self.messages.len())).ok()?.into();
                self.messages.resize_with(self.messages.len().max(place + 1), Message::default);
                self.message_bytes += text.len();
                let lower_case = text.to_lowercase().into();
                self.messages[place] = Message { text: text.into(), lower_case, crashes: 0 };
                place
            }
        };
        self.messages[place].crashes += 1;
        u8::try_from(place).ok()
    }

    /// A message is forgotten with its last crash.
    pub fn remove_message(&mut self, place: u8) {
        let message = &mut self.messages[usize::from(place)];
        message.crashes -= 1;
        if message.crashes == 0 {
            self.message_bytes -= std::mem::take(message).text.len();
        }
    }

    fn contain(&self, word: &str) -> bool {
        let messages = self.messages.iter().map(|message| &*message.lower_case);
        [&*self.bucket, &self.frames].into_iter().chain(messages).any(|text| text.contains(word))
    }
}

/// The buckets that a thorough search finds by the messages which [`Words`] had no room for.
pub async fn in_every_message(db: &Db, filter: &Filter) -> Result<Vec<BucketId>> {
    let (Some(text), Some(true)) = (&filter.q, filter.thorough) else { return Ok(Vec::new()) };
    // Without DISTINCT, SQLite reads the table in order and not through an index.
    let query = sql("SELECT bucket_id || '' FROM crashes
        WHERE LOWER(message) LIKE LOWER(?) ESCAPE '!' GROUP BY 1");
    query.bind(containing(text)).all(db).await
}

/// For each bucket, customer and case, whether it matches.
pub struct Hits {
    buckets: Vec<bool>,
    customers: Vec<bool>,
    cases: Vec<bool>,
}

impl Hits {
    pub(super) fn new(entries: &Entries, text: &str, by_message: &[BucketId]) -> Self {
        let (label, text) = (label_key(text), text.to_lowercase());
        let words: Vec<_> = text.split_whitespace().take(MOST_WORDS).collect();
        let matching = (entries.buckets.iter().enumerate())
            .filter(|(_, slot)| words.iter().all(|word| slot.words.contain(word)))
            .map(|(place, _)| place)
            .chain(by_message.iter().filter_map(|id| entries.places.get(id).copied()));
        let merged_into = |place: &usize| {
            let bucket = entries.buckets[*place].bucket.as_ref()?;
            entries.places.get(bucket.merged_into.as_ref()?).copied()
        };
        let mut buckets = vec![false; entries.buckets.len()];
        for place in matching {
            for place in std::iter::successors(Some(place), merged_into).take(buckets.len()) {
                buckets[place] = true;
            }
        }
        let [customers, cases] = [Dimension::Customer, Dimension::Case].map(|dimension| {
            let names = entries.values(dimension).comparable.iter();
            names.map(|name| !label.is_empty() && name.contains(&label)).collect()
        });
        Self { buckets, customers, cases }
    }

    pub(super) fn include(&self, crash: &Entry, labels: &LabelSet) -> bool {
        self.buckets[crash.bucket as usize]
            || self.customers[labels[Dimension::Customer as usize] as usize]
            || self.cases[labels[Dimension::Case as usize] as usize]
    }
}
