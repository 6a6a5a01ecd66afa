//! The splits that people have made, as a tree of signatures.

use std::collections::HashMap;

use crash::BucketId;

use crate::variant::{Split, Variant};

#[derive(Default)]
pub struct Splits {
    by_key: HashMap<BucketId, Split>,
    /// For each signature, the ways in which it has been split, oldest first.
    of: HashMap<BucketId, Vec<Split>>,
}

impl Splits {
    pub fn insert(&mut self, key: BucketId, split: &Split) {
        let ways = self.of.entry(split.of.clone()).or_default();
        if !ways.contains(split) {
            ways.insert(ways.partition_point(|it| it.at <= split.at), split.clone());
        }
        self.by_key.insert(key, split.clone());
    }

    /// The split that made this signature, if one did.
    pub fn get(&self, key: &BucketId) -> Option<&Split> {
        self.by_key.get(key)
    }

    /// The signature that this one was split from, through any number of splits.
    pub fn origin<'a>(&'a self, key: &'a BucketId) -> &'a BucketId {
        let chain = std::iter::successors(Some(key), |key| Some(&self.get(key)?.of));
        chain.take(self.by_key.len() + 1).last().unwrap_or(key)
    }

    /// Where the splits of a signature take such a crash.
    pub fn follow(&self, key: BucketId, variant: impl FnOnce() -> Variant) -> BucketId {
        if !self.of.contains_key(&key) {
            return key;
        }
        self.descend(key, &variant(), |_| true)
    }

    /// Follows only the splits that took all of a signature's crashes.
    pub fn follow_whole(&self, key: BucketId) -> BucketId {
        self.descend(key, &Variant::default(), |split| split.by.is_empty())
    }

    fn descend(&self, mut key: BucketId, it: &Variant, counts: fn(&Split) -> bool) -> BucketId {
        // A key is a hash of the one before it, so there can be no circle.
        while let Some(next) = self.of.get(&key).and_then(|ways| {
            let ways =
                ways.iter().filter(|split| counts(split)).map(|split| (split, split.key(it)));
            ways.into_iter().find(|(split, key)| self.get(key) == Some(split))
        }) {
            key = next.1;
        }
        key
    }
}
