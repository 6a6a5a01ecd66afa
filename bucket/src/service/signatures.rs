//! The similarity index, kept in step with the `signatures` table that every worker shares.

use anyhow::Result;
use crash::BucketId;
use store::{Db, Json, Target, Value, row, sql};

use super::record::Lineage;
use super::{Bucket, Buckets};
use crate::{Features, Fingerprint, Index, Link, Placement, SIGNATURE_VERSION};

const PAGE: usize = 4096;

pub const INSERT: &str = "INSERT INTO signatures
    (key, sequence, stamp, signature, version, bucket_id, score, features, frames) VALUES {rows}";

#[derive(Default)]
pub struct Signatures {
    pub index: Index,
    /// The sequence and stamp of the last entry, which a failed commit may have left only here.
    last: Option<(i64, String)>,
}

impl Signatures {
    /// Reads what other workers have added. Starts over if the table no longer agrees.
    pub async fn catch_up(&mut self, mut target: Target<'_>) -> Result<()> {
        loop {
            let rows: Vec<(i64, String, BucketId, BucketId, Json<Features>)> =
                sql("SELECT sequence, stamp, key, bucket_id, features FROM signatures
                     WHERE sequence >= ? ORDER BY sequence LIMIT ?")
                .bind(self.last.as_ref().map_or(i64::MIN, |last| last.0))
                .bind(PAGE)
                .all(target.reborrow())
                .await?;
            let more = rows.len() == PAGE;
            let mut rows = rows.into_iter();
            if self.last.is_some() && self.last != rows.next().map(|row| (row.0, row.1)) {
                *self = Self::default();
                continue;
            }
            for (sequence, stamp, key, bucket, Json(features)) in rows {
                self.index.insert(key, bucket, &features);
                self.last = Some((sequence, stamp));
            }
            if !more {
                return Ok(());
            }
        }
    }

    async fn is_committed(&self, db: &Db) -> Result<bool> {
        let Some((sequence, stamp)) = &self.last else { return Ok(true) };
        let query = sql("SELECT stamp FROM signatures WHERE sequence = ?").bind(*sequence);
        Ok(query.optional::<String>(db).await?.as_ref() == Some(stamp))
    }

    /// Gives the row for [`INSERT`] if the signature is new. The ledger's lock must be held.
    pub fn place(
        &mut self,
        print: &Fingerprint,
        frames: &str,
    ) -> Result<(Placement, Option<Vec<Value>>)> {
        let placement = self.index.place(print);
        let score = match placement.link {
            Link::Same => return Ok((placement, None)),
            Link::New => None,
            Link::Similar { score } => Some(f64::from(score)),
        };
        let (key, features) = (print.key(), serde_json::to_string(&print.features)?);
        let (sequence, stamp) =
            (self.last.as_ref().map_or(1, |last| last.0 + 1), store::random_id());
        let (signature, bucket) = (&print.signature, &placement.bucket);
        let version = SIGNATURE_VERSION;
        let row = row![&key, sequence, &stamp, signature, version, bucket, score, features, frames];
        self.index.insert(key, bucket.clone(), &print.features);
        self.last = Some((sequence, stamp));
        Ok((placement, Some(row)))
    }
}

impl Buckets {
    /// Buckets that may be the same bug as this one, best first, with a score from 0 to 1.
    pub async fn similar(&self, id: &BucketId, most: usize) -> Result<Vec<(Bucket, f32)>> {
        let query = sql("SELECT features FROM signatures WHERE key = ?").bind(id);
        let Some(Json(features)) = query.optional::<Json<Features>>(self.db()).await? else {
            return Ok(Vec::new());
        };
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
