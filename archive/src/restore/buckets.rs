//! Restoring rules, buckets, their signatures, and what people decided about them.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use bucket::service::history::{self, CREATED, Entry, REGROUPED};
use bucket::service::{Bucket, Lineage, Refused, ledger};
use crash::{BucketId, PROCESSED, Processed};
use store::jobs::Permanent;
use store::{Target, Value, row, sql};

use crate::Jobs;
use crate::format::{BucketLabel, BucketLine, RulesLine, SignatureLine};

/// Who merges buckets that had crashes before the restore.
const ACTOR: &str = "restore";

pub const INSERT: &str = "INSERT INTO buckets
    (id, signature, component, owner, provisional, created_at)
    VALUES {rows} ON CONFLICT (id) DO NOTHING";

pub async fn restore_rules(jobs: &Jobs, lines: Vec<RulesLine>) -> Result<()> {
    let mut rows = Vec::new();
    for RulesLine { version, text, created_at, actor, .. } in lines {
        // Rules that cannot be read would stop the bucket stage.
        let unreadable = |error| Permanent(format!("rules version {version}: {error}"));
        bucket::Rules::parse(&text).map_err(unreadable)?;
        rows.push(row![version, text, created_at, actor]);
    }
    let mut tx = jobs.db().begin().await?;
    let insert = "INSERT INTO rules (version, text, created_at, actor) VALUES {rows}
        ON CONFLICT (version) DO NOTHING";
    tx.execute_rows(insert, rows).await?;
    tx.commit().await
}

/// Adds the buckets and signatures that the server lacks, as yet untriaged.
pub async fn restore(jobs: &Jobs, lines: Vec<BucketLine>) -> Result<()> {
    let mut tx = jobs.db().begin().await?;
    ledger::lock(&mut tx).await?;
    let last = sql("SELECT COALESCE(MAX(sequence), 0) FROM signatures");
    let (mut sequence, stamp) = (last.one::<i64>(&mut tx).await?, store::random_id());
    let (mut buckets, mut signatures) = (Vec::new(), Vec::new());
    for line in lines {
        let BucketLabel { id, signature, component } = line.label;
        buckets.push(row![
            &id,
            signature,
            component,
            line.owner,
            line.provisional,
            line.created_at
        ]);
        for SignatureLine { key, signature, version, features, score } in line.signatures {
            // So would features.
            let unreadable = |error| Permanent(format!("the signature {key} is damaged: {error}"));
            serde_json::from_str::<bucket::Features>(&features).map_err(unreadable)?;
            sequence += 1;
            signatures.push(row![&key, sequence, &stamp, signature, version, &id, score, features]);
        }
    }
    tx.execute_rows(INSERT, buckets).await?;
    let insert = "INSERT INTO signatures
        (key, sequence, stamp, signature, version, bucket_id, score, features)
        VALUES {rows} ON CONFLICT (key) DO NOTHING";
    tx.execute_rows(insert, signatures).await?;
    tx.commit().await
}

/// Applies each line whose last decision is later than the server's.
pub async fn restore_triage(jobs: &Jobs, lines: Vec<BucketLine>) -> Result<()> {
    let ids = Value::all(lines.iter().map(|line| &line.label.id));
    let local = format!("SELECT {} FROM bucket_events WHERE bucket_id IN {{keys}}", Entry::COLUMNS);
    let local: Vec<Entry> = sql(local).all_in(ids, jobs.db()).await?;
    let newer = decided_later(&lines, &local);
    for line in &newer {
        move_counted_crashes(jobs, line).await?;
    }

    let mut tx = jobs.db().begin().await?;
    ledger::lock(&mut tx).await?;
    let mut events = Vec::new();
    for line in newer {
        let Some(bucket) = Bucket::get(&mut tx, &line.label.id).await? else { continue };
        let counted = has_crashes((&mut tx).into(), &bucket).await?;
        let merged_into = if counted { &bucket.merged_into } else { &line.merged_into }.clone();
        let BucketLine { status, fixed_in, note, ticket, triaged_at, regressed_at, .. } = line;
        let triaged = Bucket {
            status,
            fixed_in,
            note,
            ticket,
            merged_into,
            triaged_at,
            regressed_at,
            ..bucket
        };
        triaged.save(&mut tx).await?;
        events.push(Processed::Bucket { bucket: triaged.id });
    }
    let known: HashSet<_> = local.iter().map(|entry| &entry.id).collect();
    let mut entries: Vec<_> = lines.into_iter().flat_map(|line| line.history).collect();
    entries.retain(|entry| !known.contains(&entry.id));
    history::add(&mut tx, entries).await?;
    jobs.streams.publish(&mut tx, PROCESSED, &events).await?;
    tx.commit().await
}

/// The ids of history entries sort by time.
fn decided_later(lines: &[BucketLine], local: &[Entry]) -> Vec<BucketLine> {
    let is_decision = |entry: &&Entry| {
        ![CREATED, REGROUPED].contains(&&*entry.action) && entry.actor.as_deref() != Some(ACTOR)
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
async fn move_counted_crashes(jobs: &Jobs, line: &BucketLine) -> Result<()> {
    let Some(bucket) = Bucket::get(jobs.db(), &line.label.id).await? else { return Ok(()) };
    if bucket.merged_into == line.merged_into || !has_crashes(jobs.db().into(), &bucket).await? {
        return Ok(());
    }
    if bucket.merged_into.is_some() {
        jobs.buckets.unmerge(&bucket.id, ACTOR).await?;
    }
    let Some(target) = &line.merged_into else { return Ok(()) };
    match jobs.buckets.merge(&bucket.id, target, ACTOR).await {
        // They are one bucket already, merged the other way round.
        Err(error) if error.is::<Refused>() => Ok(()),
        outcome => outcome,
    }
}
