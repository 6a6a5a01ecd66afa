//! Merging buckets by hand, and undoing it.

use anyhow::Result;
use crash::BucketId;
use store::{Value, sql};

use super::history::{self, Entry};
use super::triage::root;
use super::{Bucket, Buckets, Refused, ledger};

impl Buckets {
    /// Counts the crashes of `source`, and all its future ones, in `target`.
    pub async fn merge(&self, source: &BucketId, target: &BucketId, actor: &str) -> Result<()> {
        let mut tx = self.begin().await?;
        let (mut source, target) = (root(&mut tx, source).await?, root(&mut tx, target).await?);
        if source.id == target.id {
            return Err(Refused::Invalid("these are one bucket already".to_owned()).into());
        }
        source.merged_into = Some(target.id.clone());
        source.save(&mut tx).await?;
        ledger::transfer(&mut tx, None, &source.id, &target.id).await?;
        let entries = vec![
            Entry::now(&source.id, Some(actor), "merged", Some(target.id.as_str())),
            Entry::now(&target.id, Some(actor), "absorbed", Some(source.id.as_str())),
        ];
        history::add(&mut tx, entries).await?;
        self.finish(tx, &[&source.id, &target.id]).await
    }

    /// Gives a merged bucket its crashes back, with those of the buckets merged into it.
    pub async fn unmerge(&self, id: &BucketId, actor: &str) -> Result<()> {
        let mut tx = self.begin().await?;
        let holder = root(&mut tx, id).await?.id;
        let bucket = Bucket::get(&mut tx, id).await?.filter(|it| it.merged_into.is_some());
        let Some(bucket) = bucket else {
            return Err(Refused::Invalid(format!("bucket {id} is not merged into another")).into());
        };
        Bucket { merged_into: None, ..bucket }.save(&mut tx).await?;
        let mut homes = vec![id.clone()];
        while !homes.is_empty() {
            for home in &homes {
                ledger::transfer(&mut tx, Some(home), &holder, id).await?;
            }
            let children = sql("SELECT id FROM buckets WHERE merged_into IN {keys}");
            homes = children.all_in(Value::all(&homes), &mut tx).await?;
        }
        let entries = vec![
            Entry::now(id, Some(actor), "unmerged", Some(holder.as_str())),
            Entry::now(&holder, Some(actor), "released", Some(id.as_str())),
        ];
        history::add(&mut tx, entries).await?;
        self.finish(tx, &[id, &holder]).await
    }
}
