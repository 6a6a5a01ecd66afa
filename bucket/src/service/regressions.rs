//! Reopening a bucket whose crashes contradict a fix, and taking that back when they are gone.

use std::collections::{BTreeSet, HashSet};

use anyhow::Result;
use crash::{BucketId, BucketStatus as Status, FixState, Release};
use jiff::Timestamp;
use records::buckets::history::{Action, Entry};
use records::buckets::{Bucket, evidence};
use records::crashes::{Changes, CrashRow};
use store::Tx;

use super::edits::{Edits, has_merged_buckets};
use crate::fixes;

impl Edits {
    /// Call it once the changes are stored. It must know the buckets of all of them.
    pub async fn follow(&mut self, tx: &mut Tx, changes: &Changes) -> Result<()> {
        let mut arrived = Vec::from_iter(&changes.added);
        let mut withdrawn = BTreeSet::from_iter(changes.removed.iter().map(|it| &it.bucket_id));
        for (old, new) in &changes.replaced {
            let before = self.get(&old.bucket_id)?;
            // Whoever resolved the old bucket had seen this crash.
            let was_seen = before.status == Status::Resolved || !before.fixes.0.is_empty();
            if old.release() != new.release() {
                withdrawn.extend([&old.bucket_id, &new.bucket_id]);
                arrived.push(new);
            } else if old.bucket_id != new.bucket_id && !was_seen {
                arrived.push(new);
            }
        }
        for id in withdrawn {
            self.retract_regression(tx, id).await?;
        }
        let mut tried = HashSet::new();
        for crash in arrived {
            let bucket = self.get(&crash.bucket_id)?;
            if bucket.fixes.0.is_empty() {
                if contradicts_resolving(bucket, Some(crash.occurred_at)) {
                    self.reopen(&crash.bucket_id, crash.release().version.as_deref())?;
                }
            } else if tried.insert((&crash.bucket_id, crash.release())) {
                self.hold_fixes_to(tx, crash).await?;
            }
        }
        Ok(())
    }

    async fn hold_fixes_to(&mut self, tx: &mut Tx, crash: &CrashRow) -> Result<()> {
        let (id, release) = (&crash.bucket_id, crash.release());
        let own = &self.get(id)?.fixes.0;
        // A large bucket's products are costly to list, so they are left until they matter.
        if !fixes::note_crash(&mut own.clone(), &release, &[]) {
            return Ok(());
        }
        let mut own = own.clone();
        let products = match fixes::needs_products(&own, release.product.as_deref()) {
            true => fixes::products_of(&evidence::releases(tx, id).await?),
            false => Vec::new(),
        };
        if fixes::note_crash(&mut own, &release, &products) {
            self.edit(id)?.fixes.0 = own;
            self.reopen(id, release.version.as_deref())?;
        }
        Ok(())
    }

    /// An ignored bucket stays so.
    pub fn reopen(&mut self, id: &BucketId, crashed_in: Option<&str>) -> Result<()> {
        if self.get(id)?.status != Status::Ignored {
            let bucket = self.edit(id)?;
            (bucket.status, bucket.regressed_at) = (Status::Open, Some(Timestamp::now()));
            self.history.push(Entry::now(id, None, Action::Regressed, crashed_in));
        }
        Ok(())
    }

    /// Undoes what crashes did to the bucket that it no longer has.
    pub async fn retract_regression(&mut self, tx: &mut Tx, id: &BucketId) -> Result<()> {
        let mut bucket = self.get(id)?.clone();
        if bucket.regressed_at.is_none() && !has_failed_fix(&bucket) {
            return Ok(());
        }
        let since = evidence::decided_at(&mut *tx, &bucket).await?;
        let still_holds = if bucket.fixes.0.is_empty() {
            let stored = records::buckets::get(&mut *tx, id).await?;
            stored.and_then(|it| it.last_seen) > since
        } else {
            // Nobody had seen the crashes that a merge brought. After an acknowledgement or a
            // further fix, the time of the decision is no longer that of the failed one.
            let counts_all = bucket.regressed_at.is_none()
                || bucket.fixes.0.len() > 1
                || has_merged_buckets(tx, id).await?;
            let all = evidence::releases(&mut *tx, id).await?;
            let unseen: Vec<Release> = match counts_all {
                true => all.clone(),
                false => evidence::releases_since(&mut *tx, id, since).await?,
            };
            fixes::review(&mut bucket.fixes.0, &unseen, &fixes::products_of(&all));
            has_failed_fix(&bucket)
        };
        if !still_holds && bucket.regressed_at.take().is_some() {
            if evidence::was_resolved(&mut *tx, id).await? {
                bucket.status = Status::Resolved;
            }
            self.history.push(Entry::now(id, None, Action::Retracted, None));
        }
        if bucket != *self.get(id)? {
            *self.edit(id)? = bucket;
        }
        Ok(())
    }
}

pub fn has_failed_fix(bucket: &Bucket) -> bool {
    bucket.fixes.0.iter().any(|fix| fix.state == FixState::Failed)
}

/// Without a version to go by, any crash from after the decision does.
pub fn contradicts_resolving(bucket: &Bucket, occurred_at: Option<Timestamp>) -> bool {
    bucket.status == Status::Resolved
        && bucket.fixes.0.is_empty()
        && occurred_at > bucket.triaged_at
}
