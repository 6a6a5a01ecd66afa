//! Reports that an earlier release stored have no evidence. They are read again once, only for
//! that, so that they are recognised when they come again. None of them changes its crash.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use crash::{CrashId, UploadId};
use store::{Db, Tx, row, select};

use super::Keys;
use crate::analyses::Outcome;
use crate::chores::Kind::ReadEvidence;
use crate::uploads::UploadRecord;
use crate::{Records, STEP, counters, crashes, reports};

/// The counter that holds when the reading began.
const SINCE: &str = "evidence_since";

/// The next uploads to read again.
pub struct OldUploads {
    pub uploads: Vec<UploadRecord>,
    /// The last that was looked at, if any was left.
    last: Option<UploadId>,
}

impl OldUploads {
    /// `None` once all have been read.
    pub async fn next(db: &Db) -> Result<Option<Self>> {
        let Some(chore) = ReadEvidence.due(db, 1).await?.pop() else { return Ok(None) };
        let query = select::<UploadRecord>(
            "uploads WHERE id > ? AND EXISTS (
                 SELECT 1 FROM reports WHERE upload_id = uploads.id AND evidence IS NULL
             ) ORDER BY id",
        );
        let mut uploads: Vec<UploadRecord> =
            query.bind(chore.progress).at_most(STEP).all(db).await?;
        let last = uploads.last().map(|record| record.upload.id.clone());
        // A plain dump is known by its bytes.
        let reported =
            reports::of_uploads(db, Vec::from_iter(uploads.iter().map(|it| &it.upload.id))).await?;
        uploads.retain(|UploadRecord { upload, .. }| {
            let first = reported.get(&upload.id).and_then(|reports| reports.first());
            first.is_some_and(|report| *report.reading() != CrashId::of_dump(&upload.blob))
        });
        Ok(Some(Self { uploads, last }))
    }
}

impl Records {
    /// Has the uploads whose reports lack evidence read again, as after restoring an old archive.
    pub async fn look_for_old_reports(&self) -> Result<()> {
        let mut tx = self.db().begin().await?;
        ReadEvidence.add(&mut tx, vec![String::new()]).await?;
        start_now(&mut tx).await?;
        tx.commit().await
    }

    /// Notes the time from which uploads count as new, unless that has been noted.
    pub(crate) async fn note_start_of_old_reports(&self) -> Result<()> {
        if ReadEvidence.due(self.db(), 1).await?.is_empty()
            || counters::get(self.db(), SINCE).await? > 0
        {
            return Ok(());
        }
        let mut tx = self.db().begin().await?;
        start_now(&mut tx).await?;
        tx.commit().await
    }

    /// Takes the evidence from what was read, and moves on to the next uploads.
    pub async fn add_evidence(&self, old: OldUploads, outcomes: &[Outcome]) -> Result<()> {
        let mut tx = self.db().begin().await?;
        crashes::lock_for_removal(&mut tx).await?;
        let mut stored =
            reports::of_uploads(&mut tx, Vec::from_iter(outcomes.iter().map(|it| &it.upload.id)))
                .await?;
        let (mut rows, mut heads, mut keys) = (Vec::new(), Vec::new(), Vec::new());
        for Outcome { upload, readings, .. } in outcomes {
            let mut own = stored.remove(&upload.id).unwrap_or_default();
            let by_id: HashMap<_, _> =
                readings.iter().map(|it| (&it.report.crash_id, &it.report)).collect();
            let is_aligned = own.len() == readings.len();
            for (position, report) in
                own.iter_mut().enumerate().filter(|(_, it)| it.details.evidence.is_none())
            {
                // A corrected customer gives a log's reports other ids.
                let in_place = readings.get(position).filter(|_| is_aligned).map(|it| &it.report);
                if let Some(read) = by_id.get(report.reading()).copied().or(in_place) {
                    report.details.learn_from(&read.details);
                    heads.push(row![
                        &report.crash_id,
                        &report.details.format,
                        report.details.rank()
                    ]);
                }
            }
            rows.extend(reports::rows(&upload.id, &own));
            keys.push(Keys::of(upload, &Vec::from_iter(&own)));
        }
        reports::insert(&mut tx, rows).await?;
        let describe = "UPDATE analyses SET format = new.column2, rank = new.column3
            FROM (VALUES {rows}) AS new WHERE crash_id = new.column1 AND format = ''";
        tx.execute_rows(describe, heads).await?;

        // Only what has been sent meanwhile is joined to them.
        let since = counters::get(&mut tx, SINCE).await?;
        let is_new = |latest: jiff::Timestamp| latest.as_millisecond() >= since;
        let unplaced = self.join_crashes(&mut tx, keys.into_iter().collect(), is_new).await?;
        let ids = BTreeSet::from_iter(outcomes.iter().map(|it| it.upload.id.clone()));
        let now = reports::of_uploads(&mut tx, &ids).await?.into_values().flatten();
        self.update_crashes(&mut tx, &Vec::from_iter(now.map(|report| report.crash_id))).await?;
        match old.last {
            Some(last) => ReadEvidence.note_progress(&mut tx, "", last.as_str()).await?,
            None => ReadEvidence.finish(&mut tx, row![""]).await?,
        }
        self.rework(&mut tx, &Vec::from_iter(unplaced)).await?;
        self.announce(&mut tx, ids, BTreeSet::new()).await?;
        tx.commit().await
    }
}

async fn start_now(tx: &mut Tx) -> Result<()> {
    let before = counters::add(tx, SINCE, 0).await?;
    counters::add(tx, SINCE, store::now() - before).await.map(drop)
}
