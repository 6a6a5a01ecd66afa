//! Merging buckets by hand, and undoing it.

use anyhow::Result;
use crash::BucketId;
use records::buckets::history::{self, Action, Entry};
use records::buckets::{self, Bucket};
use records::crashes;

use super::triage::root;
use super::{Buckets, Refused};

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
        crashes::transfer(&mut tx, None, &source.id, &target.id).await?;
        let entries = [
            Entry::now(&source.id, Some(actor), Action::Merged, Some(target.id.as_str())),
            Entry::now(&target.id, Some(actor), Action::Absorbed, Some(source.id.as_str())),
        ];
        history::add(&mut tx, &entries).await?;
        self.finish(tx, &[&source.id, &target.id]).await
    }

    /// Gives a merged bucket its crashes back, with those of the buckets merged into it.
    pub async fn unmerge(&self, id: &BucketId, actor: &str) -> Result<()> {
        let mut tx = self.begin().await?;
        let holder = root(&mut tx, id).await?.id;
        let bucket = buckets::get(&mut tx, id).await?.filter(|it| it.merged_into.is_some());
        let Some(bucket) = bucket else {
            return Err(Refused::Invalid(format!("bucket {id} is not merged into another")).into());
        };
        Bucket { merged_into: None, ..bucket }.save(&mut tx).await?;
        let mut homes = vec![id.clone()];
        while !homes.is_empty() {
            for home in &homes {
                crashes::transfer(&mut tx, Some(home), &holder, id).await?;
            }
            homes =
                buckets::merged_into(&mut tx, &homes).await?.into_iter().map(|it| it.id).collect();
        }
        let entries = [
            Entry::now(id, Some(actor), Action::Unmerged, Some(holder.as_str())),
            Entry::now(&holder, Some(actor), Action::Released, Some(id.as_str())),
        ];
        history::add(&mut tx, &entries).await?;
        self.finish(tx, &[id, &holder]).await
    }
}
