//! Correcting and deleting uploads, and what that does to regressions.

use std::collections::BTreeSet;
use std::time::Instant;

use anyhow::{Result, ensure};
use crash::UploadId;
use records::corrections::{self, Renaming};
use records::crashes::Changes;
use records::uploads::{self, UploadRecord};
use records::{Labels, deletions, label_key};
use store::Tx;

use super::edits::Edits;
use super::{Buckets, Refused};

impl Buckets {
    /// Gives uploads the labels that `labels` has for them, in short transactions. Tells how many
    /// changed.
    pub async fn correct(
        &self,
        ids: Vec<UploadId>,
        actor: &str,
        labels: impl Fn(&UploadRecord) -> Labels + Sync,
    ) -> Result<u64> {
        let mut changed = 0;
        for batch in corrections::batches(self.db(), ids).await? {
            let mut tx = self.db().begin().await?;
            let relabelled = self.records.relabel(&mut tx, &batch, actor, &labels).await?;
            self.review_regressions(&mut tx, &relabelled.crashes).await?;
            tx.commit().await?;
            changed += relabelled.uploads.len() as u64;
        }
        Ok(changed)
    }

    /// Gives a customer's uploads to another name, until none is left or `deadline` has passed.
    /// Tells how many it changed, and how many are left for the next call.
    pub async fn rename_customer(
        &self,
        from: &str,
        to: &str,
        actor: &str,
        deadline: Instant,
    ) -> Result<(u64, u64)> {
        let are_named = [from, to].iter().all(|name| !label_key(name).is_empty());
        ensure!(
            are_named,
            Refused::Invalid("`from` and `to` must each name a customer".to_owned())
        );
        let renaming = Renaming { from, to: to.trim() };
        let (mut after, mut renamed) = (UploadId::default(), 0);
        while let ids = renaming.next(self.db(), &after).await?
            && let Some(last) = ids.last()
        {
            after = last.clone();
            renamed += self.correct(ids, actor, |record| renaming.labels_of(record)).await?;
            if Instant::now() > deadline {
                break;
            }
        }
        deletions::rename_customer(self.db(), from, to).await?;
        Ok((renamed, renaming.count(self.db()).await?))
    }

    /// Deletes an upload, and the crashes and files that no other has.
    pub async fn delete_upload(&self, id: &UploadId, actor: &str) -> Result<()> {
        while let Some(record) = uploads::get(self.db(), id).await? {
            let mut tx = self.db().begin().await?;
            let removed = self.records.remove_uploads(&mut tx, &[record]).await?;
            deletions::add(&mut tx, &removed.uploads, actor).await?;
            self.review_regressions(&mut tx, &removed.crashes).await?;
            tx.commit().await?;
            // If the same file is sent again this moment, that is a new upload.
            if !removed.uploads.is_empty() {
                break;
            }
        }
        self.records.delete_unreferenced().await.map(drop)
    }

    /// The buckets' lock must be held.
    async fn review_regressions(&self, tx: &mut Tx, changes: &Changes) -> Result<()> {
        let pairs = changes.replaced.iter().flat_map(|(old, new)| [old, new]);
        let involved = pairs.chain(&changes.removed).chain(&changes.added);
        let involved = involved.map(|row| row.bucket_id.clone()).collect();
        let mut edits = Edits::load(tx, involved).await?;
        edits.follow(tx, changes, &*self.last_rules().await).await?;
        let changed = edits.save(tx).await?;
        self.records.announce(tx, BTreeSet::new(), changed).await
    }
}
