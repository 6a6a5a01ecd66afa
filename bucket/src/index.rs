//! Finds a crash's bucket: by its signature, or else among the few signatures that resemble it.

use std::collections::HashMap;

use crash::BucketId;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use crate::{Features, Fingerprint};

/// Only the newest signatures with an anchor are compared, which bounds the cost of a query.
const PER_ANCHOR_TO_LINK: usize = 8;
const PER_ANCHOR_TO_SUGGEST: usize = 64;

/// The least similarity that is worth a person's look.
const SUGGEST: f32 = 0.4;

/// Every known signature. Inserting the same ones in the same order gives the same answers.
#[derive(Debug, Default)]
pub struct Index {
    entries: Vec<Entry>,
    by_key: HashMap<BucketId, u32>,
    /// For each anchor, the newest of its postings.
    newest: FxHashMap<u32, u32>,
    postings: Vec<Posting>,
}

#[derive(Debug)]
struct Entry {
    bucket: BucketId,
    features: Features,
}

/// A link in the list of the entries that share an anchor.
#[derive(Debug)]
struct Posting {
    entry: u32,
    older: Option<u32>,
}

/// The bucket that a crash belongs in, and why.
#[derive(Clone, Debug, PartialEq)]
pub struct Placement {
    pub bucket: BucketId,
    pub link: Link,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Link {
    /// Nothing known is like it, so its key names a new bucket.
    New,
    /// Its signature is known.
    Same,
    /// Its signature is new, and much like one in the bucket.
    Similar { score: f32 },
}

impl Index {
    /// The bucket of a known signature.
    pub fn get(&self, key: &BucketId) -> Option<&BucketId> {
        self.by_key.get(key).map(|&entry| &self.entries[entry as usize].bucket)
    }

    /// Records a signature's bucket. A known signature moves there, and keeps its first features.
    pub fn insert(&mut self, key: BucketId, bucket: BucketId, features: &Features) {
        let new = self.entries.len() as u32;
        let entry = *self.by_key.entry(key).or_insert(new);
        if entry != new {
            self.entries[entry as usize].bucket = bucket;
            return;
        }
        self.entries.push(Entry { bucket, features: features.clone() });
        for anchor in features.anchors() {
            let older = self.newest.insert(anchor, self.postings.len() as u32);
            self.postings.push(Posting { entry, older });
        }
    }

    /// Where a crash belongs. Follow it with [`Index::insert`] unless the link is [`Link::Same`].
    pub fn place(&self, fingerprint: &Fingerprint) -> Placement {
        let key = fingerprint.key();
        if let Some(bucket) = self.get(&key) {
            return Placement { bucket: bucket.clone(), link: Link::Same };
        }
        let features = &fingerprint.features;
        let near = Vec::from_iter(self.candidates(features, PER_ANCHOR_TO_LINK));
        // A stack without a caller fits every bug in its function, and must not tie two together.
        let is_bridge = |entry: &Entry| {
            let is_other =
                |it: &&Entry| it.bucket == entry.bucket && features.contradicts(&it.features);
            entry.features.lacks_caller() && near.iter().any(is_other)
        };
        let links = near.iter().filter_map(|entry| Some((entry, features.link(&entry.features)?)));
        let links = links.filter(|(entry, _)| !is_bridge(entry));
        // Of equals, the oldest wins.
        match links.min_by(|(_, a), (_, b)| b.total_cmp(a)) {
            Some((entry, score)) => {
                Placement { bucket: entry.bucket.clone(), link: Link::Similar { score } }
            }
            None => Placement { bucket: key, link: Link::New },
        }
    }

    /// Buckets that are possibly the same bug, best first. The features' own bucket is among them.
    pub fn similar(&self, features: &Features, limit: usize) -> Vec<(BucketId, f32)> {
        let mut scored: Vec<_> = self
            .candidates(features, PER_ANCHOR_TO_SUGGEST)
            .map(|entry| (&entry.bucket, features.similarity(&entry.features)))
            .filter(|&(_, score)| score >= SUGGEST)
            .collect();
        scored.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        let mut seen = FxHashSet::default();
        let best_of_each = scored.into_iter().filter(|&(bucket, _)| seen.insert(bucket));
        best_of_each.take(limit).map(|(bucket, score)| (bucket.clone(), score)).collect()
    }

    /// Oldest first.
    fn candidates(&self, features: &Features, per_anchor: usize) -> impl Iterator<Item = &Entry> {
        let posting = |at: u32| &self.postings[at as usize];
        let mut found = Vec::new();
        for anchor in features.anchors() {
            let newest = self.newest.get(&anchor).copied().map(posting);
            let list = std::iter::successors(newest, |newer| newer.older.map(posting));
            found.extend(list.take(per_anchor).map(|posting| posting.entry));
        }
        found.sort_unstable();
        found.dedup();
        found.into_iter().map(|entry| &self.entries[entry as usize])
    }
}
