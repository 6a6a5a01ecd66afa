//! The erase job: one customer's uploads and crashes, out of the server and out of its archives.

mod archives;

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use bucket::service::ledger;
use crash::{BlobHash, CrashId, UploadId, counted};
use serde::{Deserialize, Serialize};
use store::jobs::{Note, Run, Step, Transfers};
use store::{Tx, Value, counters, sql, uploads};
use symbolicate::service::GapCounts;

use crate::Jobs;
use crate::destination::Archive;
use crate::doomed::{Doomed, Item, Kind};
use crate::scan::UploadScan;

/// The parameters of an erasure.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Erase {
    /// Exactly as the crashes have it.
    pub customer: String,
    #[serde(default)]
    pub dry_run: bool,
}

/// The job's checkpoint.
#[derive(Default, Serialize, Deserialize)]
struct Tally {
    uploads: u64,
    crashes: u64,
}

impl Erase {
    pub fn check(&self) -> Result<()> {
        ensure!(!self.customer.trim().is_empty(), "name the customer to erase");
        Ok(())
    }

    pub async fn run(self, jobs: &Jobs, transfers: Transfers) -> Result<()> {
        let run = &transfers.run;
        if self.dry_run {
            return self.preview(run).await;
        }
        // Not the job's id: if this job is cancelled half way, the next one finishes its list.
        let owner = format!("erase/{}", blake3::hash(self.customer.as_bytes()));
        let doomed = Doomed { db: jobs.db().clone(), owner };
        let mut scan = UploadScan::new();
        while let Some(items) = self.next_uploads(run, &mut scan).await? {
            let mut tx = doomed.db.begin().await?;
            run.save(&mut tx, Step::default()).await?;
            doomed.add(&mut tx, Kind::Upload, items).await?;
            tx.commit().await?;
        }
        let (objects, bytes) = doomed.totals().await?;
        run.set_remaining(objects, bytes).await?;
        delete_uploads(run, &doomed, &self.customer).await?;
        let blobs = delete_originals(jobs, run, &doomed).await?;
        rework_shared_dumps(jobs).await?;
        for archive in Archive::all(&transfers).await? {
            let erased = archives::erase(&archive, &self.customer, &blobs).await;
            archive.or_report("", erased).await?;
        }
        let Tally { uploads, crashes } = run.checkpoint().await?;
        run.summarize(format!(
            "erased {} and {}",
            counted(uploads, "upload"),
            counted(crashes, "crash")
        ))
        .await?;
        doomed.clear().await
    }

    async fn preview(&self, run: &Run) -> Result<()> {
        run.forget_progress().await?;
        let (mut scan, mut uploads) = (UploadScan::new(), 0);
        while let Some(items) = self.next_uploads(run, &mut scan).await? {
            let mut step = Step { objects: items.len() as u64, ..Step::default() };
            for Item { id, size, name } in items {
                step.bytes += size;
                step.notes.push(Note::finding(format!("{name} ({id})"), "would be erased"));
            }
            uploads += step.objects;
            run.report(step).await?;
        }
        run.summarize(format!("would erase {}", counted(uploads, "upload"))).await
    }

    /// Among the next page: the customer's uploads, and nameless ones that hold their crashes.
    async fn next_uploads(&self, run: &Run, scan: &mut UploadScan) -> Result<Option<Vec<Item>>> {
        let Some(page) = scan.next(run.db()).await? else { return Ok(None) };
        let query = sql("SELECT id, size, name FROM uploads
             WHERE (customer = ? OR customer IS NULL AND EXISTS (
                 SELECT 1 FROM upload_crashes JOIN crashes ON crashes.id = crash_id
                 WHERE upload_crashes.upload_id = uploads.id AND crashes.customer = ?))
             AND id IN {keys}");
        let ids = Value::all(page.iter().map(|record| &record.upload.id));
        let rows = query.bind(&self.customer).bind(&self.customer).all_in(ids, run.db()).await?;
        Ok(Some(rows.into_iter().map(|(id, size, name)| Item { id, size, name }).collect()))
    }
}

/// Deletes the records, and dooms their originals.
async fn delete_uploads(run: &Run, doomed: &Doomed, customer: &str) -> Result<()> {
    let (mut tally, mut after) = (run.checkpoint::<Tally>().await?, String::new());
    while let Some(items) = doomed.page(Kind::Upload, &mut after).await? {
        let (mut tx, ids) = (doomed.db.begin().await?, Item::ids(&items));
        ledger::lock(&mut tx).await?;
        let delete =
            format!("DELETE FROM uploads WHERE id IN {{keys}} RETURNING {}", uploads::COLUMNS);
        let deleted: Vec<uploads::UploadRecord> = sql(delete).all_in(ids.clone(), &mut tx).await?;
        counters::add(&mut tx, counters::UPLOADS, -(deleted.len() as i64)).await?;
        tally.uploads += deleted.len() as u64;
        tally.crashes += delete_crashes(&mut tx, &items, customer).await?;

        let originals = deleted.iter().flat_map(|record| Item::originals(&record.upload)).collect();
        doomed.add(&mut tx, Kind::Blob, originals).await?;
        doomed.remove(&mut tx, Kind::Upload, ids).await?;
        let bytes = items.iter().map(|item| item.size).sum();
        run.save(&mut tx, Step { objects: deleted.len() as u64, bytes, ..Step::default() }).await?;
        run.set_checkpoint(&mut tx, &tally).await?;
        tx.commit().await?;
    }
    Ok(())
}

/// A dump that another customer sent as well stays, if nothing in its record is from these uploads.
async fn delete_crashes(tx: &mut Tx, uploads: &[Item], customer: &str) -> Result<u64> {
    let owned = sql("SELECT link.crash_id FROM upload_crashes AS link
         LEFT JOIN crashes ON crashes.id = link.crash_id
         LEFT JOIN analyses ON analyses.crash_id = link.crash_id
         WHERE (link.upload_id IN (crashes.upload_id, analyses.upload_id) OR crashes.customer = ?)
         AND link.upload_id IN {keys}");
    let mut owned: Vec<CrashId> = owned.bind(customer).all_in(Item::ids(uploads), &mut *tx).await?;
    owned.sort();
    owned.dedup();
    let unlink = sql("DELETE FROM upload_crashes WHERE upload_id IN {keys}");
    unlink.execute_in(Item::ids(uploads), tx).await?;
    ledger::remove(tx, &owned).await?;
    let delete = sql("DELETE FROM analyses WHERE crash_id IN {keys} RETURNING gap_id");
    let mut gaps = GapCounts::default();
    for gap in delete.all_in(Value::all(&owned), &mut *tx).await? {
        gaps.remove(gap);
    }
    gaps.save(tx).await.map(|()| owned.len() as u64)
}

/// Deletes the doomed originals that nobody else sent, and gives them.
async fn delete_originals(jobs: &Jobs, run: &Run, doomed: &Doomed) -> Result<BTreeSet<BlobHash>> {
    let mut scan = UploadScan::new();
    while let Some(page) = scan.next(&doomed.db).await? {
        let needed: Vec<_> =
            page.iter().flat_map(|record| Item::originals(&record.upload)).collect();
        let mut tx = doomed.db.begin().await?;
        run.save(&mut tx, Step::default()).await?;
        doomed.remove(&mut tx, Kind::Blob, Item::ids(&needed)).await?;
        tx.commit().await?;
    }
    doomed.spare_symbol_files().await?;
    let (mut deleted, mut after) = (BTreeSet::new(), String::new());
    while let Some(items) = doomed.page(Kind::Blob, &mut after).await? {
        for item in items {
            let hash = BlobHash::from(item.id);
            jobs.blobs.delete(&hash).await?;
            deleted.insert(hash);
        }
        run.report(Step::default()).await?;
    }
    Ok(deleted)
}

/// Gives others who sent an erased dump their crash back, under their own name.
async fn rework_shared_dumps(jobs: &Jobs) -> Result<()> {
    let bereft = sql("SELECT DISTINCT upload_id FROM upload_crashes
         JOIN uploads ON uploads.id = upload_id WHERE state = 'done'
         AND NOT EXISTS (SELECT 1 FROM crashes WHERE crashes.id = crash_id)");
    for upload in bereft.all::<UploadId>(jobs.db()).await? {
        jobs.intake.process_again(&upload).await?;
    }
    Ok(())
}
