//! The retention job: deleting locally what a policy lets go, and an archive is seen to hold.

mod candidates;
mod judge;
pub(crate) mod policy;
mod sweep;

use std::time::Duration;

use anyhow::{Result, ensure};
use api::jobs::Retention;
use candidates::Candidates;
use judge::Judge;
use policy::Policy;
use records::Records;
use records::uploads::Scan;
use store::jobs::{Run, Step, Transfers};
use sweep::Sweep;

pub fn check(retention: &Retention) -> Result<()> {
    let Retention { policy, dry_run, every_seconds } = retention;
    ensure!(*every_seconds != Some(0), "`every_seconds` must be at least 1");
    ensure!(!(*dry_run && every_seconds.is_some()), "a dry run does not repeat");
    Policy::parse(policy).map(drop)
}

pub async fn run(retention: Retention, records: &Records, transfers: Transfers) -> Result<()> {
    let (Retention { policy, dry_run, every_seconds }, run) = (retention, &transfers.run);
    loop {
        match dry_run {
            true => run.forget_progress().await?,
            false => run.forget_skipped().await?,
        }
        let mut judge = Judge::new(Policy::parse(&policy)?);
        let (objects, bytes) = count(records, run, &mut judge).await?;
        run.set_remaining(objects, bytes).await?;
        let (mut sweep, mut scan) = (Sweep::new(records, &transfers, dry_run).await?, Scan::all());
        while objects > 0
            && let Some(page) = scan.next(run.db()).await?
        {
            // An erasure takes copies out of the archives, and names out of dry runs' notes.
            run.wait_for_all("erase").await?;
            sweep.delete(Candidates::among(records, &mut judge, page).await?).await?;
        }
        run.summarize(sweep.summary()).await?;
        let Some(seconds) = every_seconds else { return Ok(()) };
        run.clear_totals().await?;
        run.rest(Duration::from_secs(seconds)).await?;
    }
}

/// How many objects could go, and their bytes.
async fn count(records: &Records, run: &Run, judge: &mut Judge) -> Result<(u64, u64)> {
    let (mut scan, mut totals) = (Scan::all(), (0, 0));
    while let Some(page) = scan.next(run.db()).await? {
        let (objects, bytes) = Candidates::among(records, judge, page).await?.totals();
        totals = (totals.0 + objects, totals.1 + bytes);
        run.report(Step::default()).await?;
    }
    Ok(totals)
}
