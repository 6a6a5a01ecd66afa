//! The similarity index, kept in step with the `signatures` table that every worker shares.

use anyhow::Result;
use crash::BucketId;
use records::buckets::signatures::{self, Indexed, Position, Signature};
use records::buckets::{Bucket, Lineage};
use store::{Db, Target};

use super::Buckets;
use crate::{Features, Fingerprint, Index, Link, Placement, SIGNATURE_VERSION};

const PAGE: usize = 4096;

#[derive(Default)]
pub struct Signatures {
    pub index: Index,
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
            for Indexed { key, bucket_id, features, position } in rows {
                self.index.insert(key, bucket_id, &serde_json::from_str(&features)?);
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

    /// Also gives the row to add, if the signature is new. The buckets' lock must be held.
    pub fn place(
        &mut self,
        print: &Fingerprint,
        frames: &str,
    ) -> Result<(Placement, Option<(Position, Signature)>)> {
        let placement = self.index.place(print);
        let score = match placement.link {
            Link::Same => return Ok((placement, None)),
            Link::New => None,
            Link::Similar { score } => Some(f64::from(score)),
        };
        let signature = Signature {
            key: print.key(),
            bucket_id: placement.bucket.clone(),
            signature: print.signature.clone(),
            version: SIGNATURE_VERSION.into(),
            score,
            features: serde_json::to_string(&print.features)?,
            frames: frames.to_owned(),
        };
        self.index.insert(signature.key.clone(), placement.bucket.clone(), &print.features);
        let position = Position::after(self.last.as_ref());
        self.last = Some(position.clone());
        Ok((placement, Some((position, signature))))
    }
}

impl Buckets {
    /// Buckets that may be the same bug as this one, best first, with a score from 0 to 1.
    pub async fn similar(&self, id: &BucketId, most: usize) -> Result<Vec<(Bucket, f32)>> {
        let Some(own) = signatures::load(self.db(), [id]).await?.pop() else {
            return Ok(Vec::new());
        };
        let features: Features = serde_json::from_str(&own.features)?;
        let candidates = self.read_index(|index| index.similar(&features, most * 4)).await?;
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
    pub(super) async fn read_index<T>(&self, read: impl FnOnce(&Index) -> T) -> Result<T> {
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
        Ok(read(&signatures.index))
    }
}
