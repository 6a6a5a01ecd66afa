//! Reopening a bucket whose crashes contradict a fix, and taking that back when they are gone.

use std::collections::{BTreeSet, HashSet};

use anyhow::Result;
use crash::{BucketId, BucketStatus as Status, Fix, FixState, Release};
use jiff::Timestamp;
use records::buckets::history::{Action, Entry};
use records::buckets::{Bucket, evidence, signatures};
use records::crashes::{Changes, CrashRow};
use records::{analyses, document};
use store::Tx;

use super::edits::{Edits, has_merged_buckets};
use crate::{Footing, Rules, fixes};

impl Edits {
    /// Call it once the changes are stored. It must know the buckets of all of them.
    pub async fn follow(&mut self, tx: &mut Tx, changes: &Changes, rules: &Rules) -> Result<()> {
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
        let mut harmless = HashSet::new();
        for crash in arrived {
            let (id, release) = (&crash.bucket_id, crash.release());
            let bucket = self.get(id)?;
            if bucket.fixes.0.is_empty() {
                if contradicts_resolving(bucket, Some(crash.occurred_at))
                    && !is_stray(tx, crash, rules).await?
                {
                    self.reopen(id, release.version.as_deref())?;
                }
            } else if !harmless.contains(&(id, release.clone())) {
                match self.fixes_after(tx, id, &release).await? {
                    Some(_) if is_stray(tx, crash, rules).await? => {}
                    Some(own) => {
                        self.edit(id)?.fixes.0 = own;
                        self.reopen(id, release.version.as_deref())?;
                    }
                    None => drop(harmless.insert((id, release))),
                }
            }
        }
        Ok(())
    }

    /// The bucket's fixes, if a crash of this release makes one fail.
    async fn fixes_after(
        &self,
        tx: &mut Tx,
        id: &BucketId,
        release: &Release,
    ) -> Result<Option<Vec<Fix>>> {
        let mut own = self.get(id)?.fixes.0.clone();
        // A large bucket's products are costly to list, so they are left until they matter.
        if !fixes::note_crash(&mut own.clone(), release, &[]) {
            return Ok(None);
        }
        let products = match fixes::needs_products(&own, release.product.as_deref()) {
            true => fixes::products_of(&evidence::releases(tx, id).await?),
            false => Vec::new(),
        };
        Ok(fixes::note_crash(&mut own, release, &products).then_some(own))
    }

    /// Holds an unmerged bucket to the crashes that came while it was merged.
    pub async fn catch_up(&mut self, tx: &mut Tx, id: &BucketId) -> Result<()> {
        self.retract_regression(tx, id).await?;
        let bucket = self.get(id)?.clone();
        if contradicts_resolving(&bucket, bucket.last_seen) {
            self.reopen(id, None)?;
        }
        let since = evidence::decided_at(&mut *tx, &bucket).await?;
        for release in evidence::releases_since(&mut *tx, id, since).await? {
            if let Some(own) = self.fixes_after(tx, id, &release).await? {
                self.edit(id)?.fixes.0 = own;
                self.reopen(id, release.version.as_deref())?;
            }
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
                && evidence::was_resolved(&mut *tx, id).await?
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

/// Whether only a likeness of frames that are too weak to tell has put the crash in its bucket.
async fn is_stray(tx: &mut Tx, crash: &CrashRow, rules: &Rules) -> Result<bool> {
    let signature = signatures::load(&mut *tx, [&crash.signature_key]).await?.pop();
    if signature.is_none_or(|it| it.score.is_none()) {
        return Ok(false);
    }
    let Some(analysis) = analyses::load(tx, [&crash.id]).await?.pop() else { return Ok(false) };
    let footing = Footing::of(&document::decode_for_grouping(&analysis.document)?, rules);
    Ok(matches!(footing, Footing::Weak { .. }))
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
