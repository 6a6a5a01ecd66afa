//! The retention job: deleting locally what a policy lets go, and an archive is seen to hold.

mod judge;
pub(crate) mod policy;
mod sweep;

use std::time::Duration;

use anyhow::{Result, ensure};
use crash::BlobHash;
use futures_util::stream::{StreamExt, TryStreamExt, iter};
use judge::{Judge, Verdict};
use policy::{Policy, Tier};
use serde::{Deserialize, Serialize};
use store::jobs::{Run, Step, Transfers};
use store::{Blobs, Value, sql};
use sweep::Sweep;

use crate::CONCURRENCY;
use crate::doomed::{Doomed, Item, Kind};
use crate::scan::UploadScan;

/// The parameters of retention.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Retention {
    /// As TOML.
    pub policy: String,
    #[serde(default)]
    pub dry_run: bool,
    /// Keeps applying the policy, with this long between rounds.
    pub every_seconds: Option<u64>,
}

impl Retention {
    pub fn check(&self) -> Result<()> {
        ensure!(self.every_seconds != Some(0), "`every_seconds` must be at least 1");
        ensure!(!(self.dry_run && self.every_seconds.is_some()), "a dry run does not repeat");
        Policy::parse(&self.policy).map(drop)
    }

    pub async fn run(self, transfers: Transfers) -> Result<()> {
        let (run, doomed) = (&transfers.run, doomed(&transfers.run));
        loop {
            match self.dry_run {
                true => run.forget_progress().await?,
                false => run.forget_skipped().await?,
            }
            let mut judge = Judge::new(Policy::parse(&self.policy)?);
            mark(&transfers, &doomed, &mut judge).await?;
            spare(run, &doomed, &mut judge).await?;
            let (objects, bytes) = doomed.totals().await?;
            run.set_remaining(objects, bytes).await?;
            Sweep::new(&transfers, &doomed, self.dry_run).await?.run().await?;
            let Some(seconds) = self.every_seconds else { return Ok(()) };
            run.clear_totals().await?;
            run.rest(Duration::from_secs(seconds)).await?;
        }
    }

    pub async fn clean_up(run: &Run) -> Result<()> {
        doomed(run).clear().await
    }
}

fn doomed(run: &Run) -> Doomed {
    Doomed { db: run.db().clone(), owner: run.job().id.clone() }
}

/// Dooms what is still local, and need not be for at least one upload.
async fn mark(transfers: &Transfers, doomed: &Doomed, judge: &mut Judge) -> Result<()> {
    let (db, mut scan) = (&doomed.db, UploadScan::new());
    while let Some(page) = scan.next(db).await? {
        let (mut blobs, mut crashes) = (Vec::new(), Vec::new());
        for Verdict { upload, tier, crashes: tiers } in judge.judge(db, page).await? {
            if tier != Tier::Hot {
                blobs.extend(Item::originals(&upload));
            }
            let cold = tiers.into_iter().filter(|(_, tier)| *tier == Tier::Cold);
            crashes.extend(cold.map(|(id, _)| Value::from(&id)));
        }
        let blobs = only_local(&transfers.blobs, blobs).await?;
        let documents = sql("SELECT crash_id, length(document), uploads.name
             FROM analyses JOIN uploads ON uploads.id = upload_id WHERE crash_id IN {keys}");
        let documents = documents.all_in(crashes, db).await?.into_iter();
        let documents = documents.map(|(id, size, name)| Item { id, size, name }).collect();
        let mut tx = db.begin().await?;
        transfers.run.save(&mut tx, Step::default()).await?;
        doomed.add(&mut tx, Kind::Blob, blobs).await?;
        doomed.add(&mut tx, Kind::Crash, documents).await?;
        tx.commit().await?;
    }
    Ok(())
}

async fn only_local(blobs: &Blobs, items: Vec<Item>) -> Result<Vec<Item>> {
    let look = |item: Item| async move {
        anyhow::Ok(blobs.contains(&BlobHash::from(item.id.clone())).await?.then_some(item))
    };
    let local: Vec<_> = iter(items).map(look).buffer_unordered(CONCURRENCY).try_collect().await?;
    Ok(local.into_iter().flatten().collect())
}

async fn spare(run: &Run, doomed: &Doomed, judge: &mut Judge) -> Result<()> {
    if doomed.totals().await?.0 == 0 {
        return Ok(());
    }
    let (db, mut scan) = (&doomed.db, UploadScan::new());
    while let Some(page) = scan.next(db).await? {
        let (mut blobs, mut crashes) = (Vec::new(), Vec::new());
        for Verdict { upload, tier, crashes: tiers } in judge.judge(db, page).await? {
            if tier == Tier::Hot {
                blobs.extend(Item::ids(&Item::originals(&upload)));
            }
            let kept = tiers.into_iter().filter(|(_, tier)| *tier != Tier::Cold);
            crashes.extend(kept.map(|(id, _)| Value::from(&id)));
        }
        let mut tx = db.begin().await?;
        run.save(&mut tx, Step::default()).await?;
        doomed.remove(&mut tx, Kind::Blob, blobs).await?;
        doomed.remove(&mut tx, Kind::Crash, crashes).await?;
        tx.commit().await?;
    }
    doomed.spare_symbol_files().await
}
