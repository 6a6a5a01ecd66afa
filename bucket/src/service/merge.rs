//! Merging buckets by hand, and undoing it.

use anyhow::Result;
use crash::{BucketId, BucketStatus as Status, FixState};
use records::buckets::history::{Action, Entry};
use records::buckets::{self, Bucket, evidence};
use records::crashes;
use store::Tx;

use super::edits::Edits;
use super::regressions::contradicts_resolving;
use super::triage::root;
use super::{Buckets, Refused};
use crate::fixes;

impl Buckets {
    /// Counts the crashes of `source`, and all its future ones, in `target`.
    pub async fn merge(&self, source: &BucketId, target: &BucketId, actor: &str) -> Result<()> {
        let mut tx = self.begin().await?;
        let (mut source, target) = (root(&mut tx, source).await?, root(&mut tx, target).await?);
        if source.id == target.id {
            return Err(Refused::Invalid("these are one bucket already".to_owned()).into());
        }
        let mut edits = Edits::load(&mut tx, vec![target.id.clone()]).await?;
        edits.history.extend([
            Entry::now(&source.id, Some(actor), Action::Merged, Some(target.id.as_str())),
            Entry::now(&target.id, Some(actor), Action::Absorbed, Some(source.id.as_str())),
        ]);
        join_triage(&mut tx, &mut edits, &source, &target).await?;
        source.merged_into = Some(target.id.clone());
        source.save(&mut tx).await?;
        crashes::transfer(&mut tx, None, &source.id, &target.id).await?;
        edits.save(&mut tx).await?;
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
        let absorbed = buckets::absorbed_by(&mut tx, id).await?.into_iter().map(|it| it.id);
        let homes = Vec::from_iter(absorbed.chain([id.clone()]));
        for home in &homes {
            crashes::transfer(&mut tx, Some(home), &holder, id).await?;
        }
        let mut edits = Edits::load(&mut tx, vec![holder.clone(), id.clone()]).await?;
        edits.history.extend([
            Entry::now(id, Some(actor), Action::Unmerged, Some(holder.as_str())),
            Entry::now(&holder, Some(actor), Action::Released, Some(id.as_str())),
        ]);
        part_triage(edits.edit(&holder)?, &homes);
        edits.retract_regression(&mut tx, &holder).await?;
        edits.catch_up(&mut tx, id).await?;
        edits.save(&mut tx).await?;
        self.finish(tx, &[id, &holder]).await
    }
}

/// Workarounds and tickets stay with their buckets, and are shown together. Call it before the
/// crashes move.
async fn join_triage(
    tx: &mut Tx,
    edits: &mut Edits,
    source: &Bucket,
    target: &Bucket,
) -> Result<()> {
    let in_target = evidence::releases(&mut *tx, &target.id).await?;
    let in_source = evidence::releases(&mut *tx, &source.id).await?;
    let all = fixes::merge(
        (&target.fixes.0, &in_target),
        (&source.fixes.0, &in_source),
        source.id.as_str(),
    );
    let mut failed = all.iter().filter(|fix| fix.state == FixState::Failed);
    // A regression that has been acknowledged is news only to a bucket that counts as resolved.
    let is_calm = source.regressed_at.is_none() && target.status != Status::Resolved;
    let is_known = |fix: &crash::Fix| {
        let mut earlier = target.fixes.0.iter().chain(source.fixes.0.iter().filter(|_| is_calm));
        earlier.any(|it| it.state == fix.state && it.to_string() == fix.to_string())
    };
    let news = failed.find(|fix| !is_known(fix)).map(|fix| fix.crashed_in.clone());
    let is_unfixed = target.fixes.0.is_empty() && source.regressed_at.is_some();
    let by_time = is_unfixed && source.fixes.0.is_empty()
        || all.is_empty() && contradicts_resolving(target, source.last_seen);
    if all != target.fixes.0 {
        let bucket = edits.edit(&target.id)?;
        (bucket.fixed_in, bucket.fixes.0) = (fixes::summed_up(&all), all);
    }
    if news.is_some() || by_time {
        edits.reopen(&target.id, news.flatten().as_deref())?;
    }
    Ok(())
}

/// Takes away the fixes that came with these buckets. Those that they had replaced count again.
fn part_triage(holder: &mut Bucket, gone: &[BucketId]) {
    let (own, before) = (&mut holder.fixes.0, holder.fixed_in.clone());
    let count = own.len();
    own.retain(|fix| !gone.iter().any(|id| fix.merged_from.as_deref() == Some(id.as_str())));
    let has_lost_any = own.len() < count;
    let holding =
        Vec::from_iter(own.iter().filter(|it| it.state.holds()).map(|it| it.product.clone()));
    for fix in own.iter_mut().filter(|it| it.state == FixState::Replaced) {
        if has_lost_any && !holding.contains(&fix.product) {
            fix.state = FixState::Failed;
        }
    }
    holder.fixed_in = if has_lost_any { fixes::summed_up(own) } else { before };
}
