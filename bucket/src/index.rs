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
    key: BucketId,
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
        let entry = *self.by_key.entry(key.clone()).or_insert(new);
        if entry != new {
            self.entries[entry as usize].bucket = bucket;
            return;
        }
        self.entries.push(Entry { key, bucket, features: features.clone() });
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
        match self
            .link(&fingerprint.features, |_| true)
            .and_then(|(key, score)| Some((self.get(key)?, score)))
        {
            Some((bucket, score)) => {
                Placement { bucket: bucket.clone(), link: Link::Similar { score } }
            }
            None => Placement { bucket: key, link: Link::New },
        }
    }

    /// The key of the signature that a new one joins, among those that count, and their similarity.
    pub(crate) fn link(
        &self,
        features: &Features,
        counts: impl Fn(&BucketId) -> bool,
    ) -> Option<(&BucketId, f32)> {
        let near = self.candidates(features, PER_ANCHOR_TO_LINK);
        let near = Vec::from_iter(near.filter(|it| it.features.split.is_none()));
        // A report that lacks a caller or its cause fits several bugs, and must not tie two together.
        let is_bridge = |entry: &Entry| {
            let is_lacking = entry.features.lacks_caller() || entry.features.failure.is_partial;
            let mut fellows =
                near.iter().filter(|it| it.bucket == entry.bucket && it.key != entry.key);
            fellows.any(|it| match is_lacking && !it.features.failure.is_partial {
                true => features.contradicts(&it.features) && !it.features.is_hinted_by(features),
                false => features.has_other_cause(&it.features),
            })
        };
        let links = near.iter().filter(|it| counts(&it.key));
        let links = links.filter_map(|it| Some((*it, features.link(&it.features)?)));
        let mut links = Vec::from_iter(links.filter(|(it, _)| !is_bridge(it)));
        // A word that two messages differ in may be what they are about. A third shows that it varies.
        let is_message = |(it, _): &(&Entry, f32)| it.features.is_stackless();
        if features.is_stackless() && links.len() == 1 && is_message(&links[0]) {
            return None;
        }
        let is_ambiguous = |links: &[(&Entry, f32)]| {
            let full = links.iter().map(|(it, _)| it).filter(|it| !it.features.failure.is_partial);
            let are_two_bugs = |a: &Entry, b: &Entry| {
                a.bucket != b.bucket
                    && (features.failure.is_partial || a.features.has_other_cause(&b.features))
            };
            full.clone().any(|a| full.clone().any(|b| are_two_bugs(a, b)))
        };
        if is_ambiguous(&links) {
            let line = features.failure.line;
            links.retain(|(it, _)| line.is_some() && it.features.failure.line == line);
            links.first().filter(|_| !is_ambiguous(&links))?;
        }
        // Of equals, the oldest wins.
        let (entry, score) = links.into_iter().min_by(|(_, a), (_, b)| b.total_cmp(a))?;
        Some((&entry.key, score))
    }

    /// Buckets that are possibly the same bug, best first. The features' own bucket is among them.
    pub fn similar(&self, features: &Features, limit: usize) -> Vec<(BucketId, f32)> {
        let mut scored: Vec<_> = self
            .candidates(features, PER_ANCHOR_TO_SUGGEST)
            .filter(|entry| features.shares_a_culprit(&entry.features))
            .map(|entry| {
                let link = features.link(&entry.features);
                (&entry.bucket, link.unwrap_or_else(|| features.similarity(&entry.features)))
            })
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
