//! Giving fixes to the buckets that an earlier release, or its archive, has only `fixed_in` for.

use anyhow::Result;
use crash::{BucketId, BucketStatus as Status, FixState};
use jiff::Timestamp;
use records::buckets::history::{self, Action, Entry};
use records::buckets::{self, evidence};

use super::Buckets;
use super::regressions::has_failed_fix;
use super::triage::root;
use crate::fixes;

impl Buckets {
    /// Call it before the stage starts, and after a restore. Text without a version stays as it is.
    pub async fn adopt_old_fixes(&self) -> Result<()> {
        for id in buckets::with_old_fix(self.db()).await? {
            self.adopt_old_fix(&id).await?;
        }
        Ok(())
    }

    async fn adopt_old_fix(&self, id: &BucketId) -> Result<()> {
        let events = history::of_bucket(self.db(), id).await?;
        let set = events.iter().find(|it| matches!(it.action, Action::FixedIn | Action::Inherited));
        let set_at = set.map_or_else(Timestamp::now, |it| it.at);
        let mut tx = self.begin().await?;
        let bucket = buckets::get(&mut tx, id).await?.filter(|it| it.fixes.0.is_empty());
        let Some(mut bucket) = bucket else { return Ok(()) };
        let holder = root(&mut tx, id).await?.id;
        let then = evidence::releases_until(&mut tx, &holder, set_at).await?;
        let wanted = fixes::read_old(bucket.fixed_in.as_deref().unwrap_or_default(), &then);
        let adopted = fixes::adopt(&[], &wanted, &then, &then).ok().filter(|it| !it.is_empty());
        let Some(mut own) = adopted else { return Ok(()) };
        if bucket.regressed_at.is_some() {
            let now = evidence::releases(&mut tx, &holder).await?;
            for release in &now {
                fixes::note_crash(&mut own, release, &fixes::products_of(&now));
            }
        } else if bucket.status != Status::Resolved {
            // They counted only in a resolved bucket.
            own.iter_mut().for_each(|fix| fix.state = FixState::Withdrawn);
        }
        bucket.fixes.0 = own;
        // Another product's crash has reopened it.
        if !has_failed_fix(&bucket) && bucket.regressed_at.take().is_some() {
            bucket.status = Status::Resolved;
            history::add(&mut tx, &[Entry::now(id, None, Action::Retracted, None)]).await?;
        }
        bucket.save(&mut tx).await?;
        self.finish(tx, &[id]).await
    }
}
