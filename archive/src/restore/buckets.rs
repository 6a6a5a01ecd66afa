//! Restoring rules, buckets, their signatures, and what people decided about them.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;
use bucket::service::{Buckets, Refused};
use crash::BucketId;
use records::buckets::history::{self, Action, Entry};
use records::buckets::rules::{self, RulesVersion};
use records::buckets::signatures::{self, Signature};
use records::buckets::{self, Bucket, Lineage};
use records::{Records, Sparse};
use store::Target;
use store::jobs::Permanent;

use crate::format::{BucketLabel, BucketLine, RulesLine, SignatureLine};

/// Who merges buckets that had crashes before the restore.
const ACTOR: &str = "restore";

pub async fn restore_rules(records: &Records, lines: Vec<RulesLine>) -> Result<()> {
    let mut rows = Vec::new();
    for RulesLine { version, text, created_at, actor, .. } in lines {
        // Rules that cannot be read would stop the bucket stage.
        let unreadable = |error| Permanent(format!("rules version {version}: {error}"));
        bucket::Rules::parse(&text).map_err(unreadable)?;
        rows.push(RulesVersion { version, text, created_at, actor });
    }
    let mut tx = records.db().begin().await?;
    rules::add(&mut tx, &rows).await?;
    tx.commit().await
}

/// Adds the buckets and signatures that the server lacks, as yet untriaged.
pub async fn restore(records: &Records, lines: Vec<BucketLine>) -> Result<()> {
    let (mut new, mut known_by) = (Vec::new(), Vec::new());
    for BucketLine { label, owner, provisional, created_at, signatures, .. } in lines {
        let BucketLabel { id, signature, component } = label;
        for SignatureLine { key, signature, version, features, score, frames } in signatures {
            // So would features.
            let unreadable = |error| Permanent(format!("the signature {key} is damaged: {error}"));
            serde_json::from_str::<bucket::Features>(&features).map_err(unreadable)?;
            known_by.push(Signature {
                key,
                bucket_id: id.clone(),
                signature,
                version,
                score,
                features,
                frames,
            });
        }
        new.push(Bucket {
            owner,
            provisional,
            ..Bucket::new(id, signature, component, created_at)
        });
    }
    let mut tx = records.db().begin().await?;
    buckets::lock(&mut tx).await?;
    buckets::add(&mut tx, &new).await?;
    signatures::add_unknown(&mut tx, known_by).await?;
    tx.commit().await
}

/// Applies each line whose last decision is later than the server's.
pub async fn restore_triage(
    records: &Records,
    triage: &Buckets,
    lines: Vec<BucketLine>,
) -> Result<()> {
    let ids = Vec::from_iter(lines.iter().map(|line| &line.label.id));
    let local = history::of_buckets(records.db(), ids).await?;
    let newer = decided_later(&lines, &local);
    for line in &newer {
        move_counted_crashes(records, triage, line).await?;
    }

    let mut tx = records.db().begin().await?;
    buckets::lock(&mut tx).await?;
    let mut changed = BTreeSet::new();
    for line in newer {
        let Some(bucket) = buckets::get(&mut tx, &line.label.id).await? else { continue };
        let counted = has_crashes((&mut tx).into(), &bucket).await?;
        let merged_into = if counted { &bucket.merged_into } else { &line.merged_into }.clone();
        let BucketLine { status, fixed_in, fixes, note, ticket, triaged_at, regressed_at, .. } =
            line;
        let triaged = Bucket {
            status,
            fixed_in,
            fixes: Sparse(fixes),
            note,
            ticket,
            merged_into,
            triaged_at,
            regressed_at,
            ..bucket
        };
        triaged.save(&mut tx).await?;
        changed.insert(triaged.id);
    }
    let known: HashSet<_> = local.iter().map(|entry| &entry.id).collect();
    let mut entries: Vec<_> = lines.into_iter().flat_map(|line| line.history).collect();
    entries.retain(|entry| !known.contains(&entry.id));
    history::add(&mut tx, &entries).await?;
    records.announce(&mut tx, BTreeSet::new(), changed).await?;
    tx.commit().await
}

/// The ids of history entries sort by time.
fn decided_later(lines: &[BucketLine], local: &[Entry]) -> Vec<BucketLine> {
    let is_decision = |entry: &&Entry| {
        ![Action::Created, Action::Regrouped].contains(&entry.action)
            && entry.actor.as_deref() != Some(ACTOR)
    };
    let mut decided: HashMap<&BucketId, Option<&String>> = HashMap::new();
    for entry in local.iter().filter(is_decision) {
        let last = decided.entry(&entry.bucket_id).or_default();
        *last = Some(&entry.id).max(*last);
    }
    let is_later = |line: &&BucketLine| {
        let last = line.history.iter().filter(is_decision).map(|entry| &entry.id).max();
        last > decided.get(&line.label.id).copied().flatten()
    };
    lines.iter().filter(is_later).cloned().collect()
}

/// Whether any crash is counted in the bucket, or in the one that it is merged into.
async fn has_crashes(target: Target<'_>, bucket: &Bucket) -> Result<bool> {
    let lineage = Lineage::load(target, vec![bucket.id.clone()]).await?;
    Ok(lineage.root(&bucket.id).is_some_and(|root| root.count > 0))
}

/// A merge on a server that has crashes already must move them, as one by hand does.
async fn move_counted_crashes(
    records: &Records,
    triage: &Buckets,
    line: &BucketLine,
) -> Result<()> {
    let Some(bucket) = buckets::get(records.db(), &line.label.id).await? else { return Ok(()) };
    if bucket.merged_into == line.merged_into || !has_crashes(records.db().into(), &bucket).await? {
        return Ok(());
    }
    if bucket.merged_into.is_some() {
        triage.unmerge(&bucket.id, ACTOR).await?;
    }
    let Some(target) = &line.merged_into else { return Ok(()) };
    match triage.merge(&bucket.id, target, ACTOR).await {
        // They are one bucket already, merged the other way round.
        Err(error) if error.is::<Refused>() => Ok(()),
        outcome => outcome,
    }
}
