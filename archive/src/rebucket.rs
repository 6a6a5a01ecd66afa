//! The rebucket job: placing every stored crash again, under the rules in force or new ones.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use api::jobs::Rebucket;
use bucket::Rules;
use bucket::service::{Buckets, Move};
use crash::{CrashId, counted};
use serde::{Deserialize, Serialize};
use store::jobs::{Note, Run, Step};

#[derive(Serialize, Deserialize, Default)]
struct Checkpoint {
    after: CrashId,
    moved: usize,
}

pub fn check(rebucket: &Rebucket) -> Result<()> {
    rebucket.rules.as_deref().map(Rules::parse).transpose()?;
    Ok(())
}

pub async fn run(rebucket: Rebucket, buckets: &Buckets, run: &Run) -> Result<()> {
    run.set_totals(records::analyses::count(run.db()).await?, 0).await?;
    let rules = rebucket.rules.as_deref();
    if rebucket.dry_run {
        preview(rules, buckets, run).await
    } else {
        apply(rules, buckets, run).await
    }
}

async fn apply(rules: Option<&str>, buckets: &Buckets, run: &Run) -> Result<()> {
    let saved = run.checkpoint::<Option<Checkpoint>>().await?;
    if saved.is_none() {
        let mut tx = run.db().begin().await?;
        run.set_checkpoint(&mut tx, &Checkpoint::default()).await?;
        if let Some(text) = rules {
            buckets.set_rules(&mut tx, text, &format!("job {}", run.job().id)).await?;
        }
        tx.commit().await?;
    }
    let mut checkpoint = saved.unwrap_or_default();
    while let Some(page) =
        buckets.rebucket_page(buckets.rules().await?.1, &checkpoint.after).await?
    {
        let (objects, mut tx) = (page.crashes() as u64, run.db().begin().await?);
        checkpoint.after = page.last.clone();
        checkpoint.moved += buckets.apply_rebucket(&mut tx, page).await?;
        let summary =
            Some(format!("{} moved to another bucket", counted(checkpoint.moved as u64, "crash")));
        run.save(&mut tx, Step { objects, summary, ..Step::default() }).await?;
        run.set_checkpoint(&mut tx, &checkpoint).await?;
        tx.commit().await?;
    }
    Ok(())
}

/// Changes nothing, so after a restart it simply starts over.
async fn preview(rules: Option<&str>, buckets: &Buckets, run: &Run) -> Result<()> {
    run.forget_progress().await?;
    let rules = match rules {
        Some(text) => Arc::new(Rules::parse(text)?),
        None => buckets.rules().await?.1,
    };
    let (mut moves, mut after) = (BTreeMap::<String, u64>::new(), CrashId::default());
    while let Some(page) = buckets.rebucket_page(rules.clone(), &after).await? {
        for found in buckets.preview_rebucket(&page).await? {
            *moves.entry(describe(&found)).or_default() += found.crashes;
        }
        run.report(Step { objects: page.crashes() as u64, ..Step::default() }).await?;
        after = page.last;
    }
    let summary = Some(format!("{} would move", counted(moves.values().sum(), "crash")));
    let note = |(change, crashes)| Note::finding(change, counted(crashes, "crash"));
    let notes = moves.into_iter().map(note).collect();
    run.report(Step { notes, summary, ..Step::default() }).await
}

fn describe(found: &Move) -> String {
    let Move { from_signature, from_component, to_signature, to_component, .. } = found;
    format!(
        "{from_signature:.200} [{from_component:.80}] -> {to_signature:.200} [{to_component:.80}]"
    )
}
