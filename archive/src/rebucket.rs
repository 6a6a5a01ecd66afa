//! The rebucket job: placing every stored crash again, under the rules in force or new ones.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use api::jobs::{NewRule, Rebucket};
use bucket::Rules;
use bucket::service::{Buckets, Move};
use crash::{CrashId, counted};
use records::buckets::rules;
use serde::{Deserialize, Serialize};
use store::Target;
use store::jobs::{Note, Permanent, Run, Step};

#[derive(Serialize, Deserialize, Default)]
struct Checkpoint {
    after: CrashId,
    moved: usize,
}

pub fn check(rebucket: &Rebucket) -> Result<()> {
    Rules::parse(&new_text(rebucket, String::new())?)?;
    Ok(())
}

pub async fn run(rebucket: Rebucket, buckets: &Buckets, run: &Run) -> Result<()> {
    run.set_totals(records::analyses::count(run.db()).await?, 0).await?;
    if rebucket.dry_run {
        preview(&rebucket, buckets, run).await
    } else {
        apply(&rebucket, buckets, run).await
    }
}

fn new_text(Rebucket { rules, add, .. }: &Rebucket, in_force: String) -> Result<String> {
    let text = rules.clone().unwrap_or(in_force);
    let Some(NewRule { table, keys }) = add else { return Ok(text) };
    Ok(Rules::with_rule(&text, table, keys.iter().map(|(key, value)| (&**key, &**value)))?)
}

/// The rules that the job asks for, given those in force.
async fn wanted(rebucket: &Rebucket, mut target: Target<'_>) -> Result<String> {
    let version = rules::latest_version(target.reborrow()).await?;
    if rebucket.replaces.is_some_and(|edited| edited != version) {
        let mistake = "the rules have changed since you read them; make your change again";
        return Err(Permanent(mistake.to_owned()).into());
    }
    let text = new_text(rebucket, rules::text(target, version).await?);
    text.map_err(|error| Permanent(error.to_string()).into())
}

async fn apply(rebucket: &Rebucket, buckets: &Buckets, run: &Run) -> Result<()> {
    let saved = run.checkpoint::<Option<Checkpoint>>().await?;
    if saved.is_none() {
        let mut tx = run.db().begin().await?;
        run.set_checkpoint(&mut tx, &Checkpoint::default()).await?;
        records::buckets::lock(&mut tx).await?;
        let text = wanted(rebucket, (&mut tx).into()).await?;
        buckets.set_rules(&mut tx, &text, &format!("job {}", run.job().id)).await?;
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
async fn preview(rebucket: &Rebucket, buckets: &Buckets, run: &Run) -> Result<()> {
    run.forget_progress().await?;
    let rules = Arc::new(Rules::parse(&wanted(rebucket, run.db().into()).await?)?);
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
