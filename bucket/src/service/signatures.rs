//! The similarity index, kept in step with the `signatures` table that every worker shares.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result};
use crash::BucketId;
use records::buckets::signatures::{self, Indexed, Position, Signature};
use records::buckets::{Bucket, Lineage};
use store::{Db, Target};

use super::Buckets;
use super::splits::Splits;
use crate::{Features, Index, SIGNATURE_VERSION};

const PAGE: usize = 4096;

#[derive(Default)]
pub struct Signatures {
    pub index: Index,
    pub splits: Splits,
    /// The keys of the signatures that an earlier release made.
    former: HashSet<BucketId>,
    /// For pairs of a signature and an earlier release's, whether they were found to be one bug.
    notes: HashMap<BucketId, bool>,
    /// That of the last entry, which a failed commit may have left only here.
    last: Option<Position>,
}

impl Signatures {
    /// Reads what other workers have added. Starts over if the table no longer agrees.
    pub async fn catch_up(&mut self, mut target: Target<'_>) -> Result<()> {
        loop {
            let rows = signatures::starting_at(target.reborrow(), self.last.as_ref(), PAGE).await?;
            let more = rows.len() == PAGE;
            let mut rows = rows.into_iter();
            if self.last.is_some() && self.last != rows.next().map(|row| row.position) {
                *self = Self::default();
                continue;
            }
            for Indexed { key, bucket_id, version, features, position } in rows {
                if version < SIGNATURE_VERSION.into() {
                    self.former.insert(key.clone());
                }
                self.insert(key, bucket_id, &serde_json::from_str(&features)?);
                self.last = Some(position);
            }
            if !more {
                return Ok(());
            }
        }
    }

    async fn is_committed(&self, db: &Db) -> Result<bool> {
        let Some(last) = &self.last else { return Ok(true) };
        last.is_committed(db).await
    }

    fn insert(&mut self, key: BucketId, bucket: BucketId, features: &Features) {
        if let Some(split) = &features.split {
            self.splits.insert(key.clone(), split);
        }
        match features.is_same_bug {
            Some(is_same) => drop(self.notes.insert(key, is_same)),
            None => self.index.insert(key, bucket, features),
        }
    }

    /// The bucket of a signature that must be known.
    pub fn home(&self, key: &BucketId) -> Result<&BucketId> {
        self.index.get(key).with_context(|| format!("signature {key} is missing"))
    }

    pub fn has_former(&self) -> bool {
        !self.former.is_empty()
    }

    pub fn is_former(&self, key: &BucketId) -> bool {
        self.former.contains(key)
    }

    pub fn is_noted_as_same(&self, pair: &BucketId) -> Option<bool> {
        self.notes.get(pair).copied()
    }

    pub fn row(
        key: BucketId,
        bucket_id: BucketId,
        signature: String,
        of: &Features,
    ) -> Result<Signature> {
        let (version, features) = (SIGNATURE_VERSION.into(), serde_json::to_string(of)?);
        Ok(Signature {
            key,
            bucket_id,
            signature,
            version,
            score: None,
            features,
            frames: String::new(),
        })
    }

    /// Gives the row with its position, to be stored. The buckets' lock must be held.
    pub fn add(&mut self, row: Signature, features: &Features) -> (Position, Signature) {
        self.insert(row.key.clone(), row.bucket_id.clone(), features);
        let position = Position::after(self.last.as_ref());
        self.last = Some(position.clone());
        (position, row)
    }

    /// A note is a row of the table too, so that workers and archives share it.
    pub fn note(
        &mut self,
        pair: BucketId,
        bucket: BucketId,
        is_same: bool,
    ) -> Result<(Position, Signature)> {
        let mut features = Features::default();
        features.is_same_bug = Some(is_same);
        Ok(self.add(Self::row(pair, bucket, String::new(), &features)?, &features))
    }
}

impl Buckets {
    /// Buckets that may be the same bug as this one, best first, with a score from 0 to 1.
    pub async fn similar(&self, id: &BucketId, most: usize) -> Result<Vec<(Bucket, f32)>> {
        let Some(own) = signatures::load(self.db(), [id]).await?.pop() else {
            return Ok(Vec::new());
        };
        let features: Features = serde_json::from_str(&own.features)?;
        let candidates = self.read_index(|known| known.index.similar(&features, most * 4)).await?;
        let ids = candidates.iter().map(|(id, _)| id.clone()).collect();
        let lineage = Lineage::load(self.db(), ids).await?;
        let mut similar: Vec<(Bucket, f32)> = Vec::new();
        for (candidate, score) in candidates {
            if let Some(bucket) = lineage.root(&candidate)
                && bucket.count > 0
                && bucket.id != *id
                && similar.iter().all(|(known, _)| known.id != bucket.id)
            {
                similar.push((bucket.clone(), score));
            }
        }
        similar.truncate(most);
        Ok(similar)
    }

    /// Looks at an up-to-date index.
    pub(super) async fn read_index<T>(&self, read: impl FnOnce(&Signatures) -> T) -> Result<T> {
        let mut signatures = self.signatures.lock().await;
        // A transaction that is about to commit may have added to the index. Waiting for it
        // spares a rebuild.
        if !signatures.is_committed(self.db()).await? {
            drop(signatures);
            let mut tx = self.begin().await?;
            signatures = self.signatures.lock().await;
            signatures.catch_up((&mut tx).into()).await?;
        }
        signatures.catch_up(self.db().into()).await?;
        Ok(read(&signatures))
    }
}
