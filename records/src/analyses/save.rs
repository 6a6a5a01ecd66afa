//! Saving what the symbolicate stage has read from uploads.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use crash::identity::Evidence;
use crash::{Crash, CrashId, Upload, UploadEvent, UploadId};
use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use store::{Tx, Value, row, sql};

use super::{Choice, Head};
use crate::identity::{self, Keys};
use crate::reports::{self, Report};
use crate::symbols::gaps::Gap;
use crate::{Records, buckets, document, locks};

/// A report that has been read, in the form in which a worker sends it and it is saved.
#[derive(Serialize, Deserialize)]
pub struct Reading {
    pub report: Report,
    pub named_frames: u64,
    pub gap: Option<Gap>,
    #[serde(serialize_with = "to_base64", deserialize_with = "from_base64")]
    pub document: Vec<u8>,
}

impl Reading {
    /// `crash` and its evidence were read from this upload.
    pub fn new(crash: Crash, evidence: Evidence, upload: &Upload) -> Result<Self> {
        Ok(Self {
            report: Report::of(&crash, evidence, &upload.fields),
            named_frames: crash.stacks().flatten().filter(|it| it.function.is_some()).count()
                as u64,
            gap: Gap::of(&crash),
            document: document::encode(crash)?,
        })
    }
}

/// What the symbolicate stage made of one revision of an upload.
pub struct Outcome {
    pub upload: Upload,
    pub revision: i64,
    pub readings: Vec<Reading>,
    /// The document of a live process that shows no trouble.
    pub snapshot: Option<Vec<u8>>,
    /// What could not be read, naming the file.
    pub error: Option<String>,
}

impl Outcome {
    pub fn event(&self) -> UploadEvent {
        UploadEvent { upload: self.upload.id.clone(), revision: self.revision }
    }

    fn keys(&self) -> Keys {
        Keys::of(&self.upload, &Vec::from_iter(self.readings.iter().map(|it| &it.report)))
    }
}

impl Records {
    /// Saves what was read from uploads, and gives the ids of those that were still waiting for
    /// it. An upload has only the reports of its last revision that gave any, and each report
    /// joins the crash that it is another account of.
    pub async fn save_analyses(
        &self,
        tx: &mut Tx,
        mut outcomes: Vec<Outcome>,
    ) -> Result<HashSet<UploadId>> {
        // Two workers must not each miss that the other has a report of the same crash.
        if outcomes.iter().any(|it| it.revision > 1 || !it.keys().is_empty()) {
            tx.lock(locks::REPORTS).await?;
        } else {
            tx.lock_shared(locks::REPORTS).await?;
        }
        let saved = mark_analysed(tx, &outcomes).await?;
        save_snapshots(tx, outcomes.iter().filter(|it| saved.contains(&it.upload.id)).collect())
            .await?;
        outcomes.retain(|it| saved.contains(&it.upload.id) && !it.readings.is_empty());

        let reworked =
            Vec::from_iter(outcomes.iter().filter(|it| it.revision > 1).map(|it| &it.upload.id));
        let earlier = reports::of_uploads(&mut *tx, reworked).await?;
        let dropped = find_crashes(tx, &mut outcomes, &earlier).await?;
        reports::delete(tx, &Vec::from_iter(earlier.into_keys())).await?;
        let rows = (outcomes.iter())
            .flat_map(|it| reports::rows(&it.upload.id, it.readings.iter().map(|it| &it.report)));
        reports::insert(tx, rows.collect()).await?;
        let keys = outcomes.iter().map(Outcome::keys).collect();
        keep_best(tx, outcomes).await?;
        if !dropped.is_empty() {
            buckets::lock(tx).await?;
            self.update_crashes(tx, &dropped).await?;
        }
        self.join_crashes(tx, keys, |_| true).await.map(|_| saved)
    }
}

/// Gives those that are still at the revision that was analysed, and that nobody else finished.
async fn mark_analysed(tx: &mut Tx, outcomes: &[Outcome]) -> Result<HashSet<UploadId>> {
    // The time tells an upload from an equal one that was sent after it had been erased.
    let mark = "UPDATE uploads SET analyzed = revision, error = result.column4
        FROM (VALUES {rows}) AS result
        WHERE id = result.column1 AND revision = result.column2 AND analyzed < revision
          AND received_at + 0 = result.column3
        RETURNING id";
    let rows = outcomes.iter().map(|Outcome { upload, revision, error, .. }| {
        let received_at: Timestamp = upload.received_at;
        row![&upload.id, *revision, received_at, error.as_ref()]
    });
    Ok(tx.query_rows(mark, rows.collect()).await?.into_iter().collect())
}

async fn save_snapshots(tx: &mut Tx, outcomes: Vec<&Outcome>) -> Result<()> {
    let reworked = outcomes.iter().filter(|it| it.revision > 1).map(|it| &it.upload.id);
    let clear =
        sql("UPDATE uploads SET snapshot = NULL WHERE id IN {keys} AND snapshot IS NOT NULL");
    clear.execute_in(Value::all(reworked), tx).await?;
    let rows = outcomes.iter().filter_map(|it| Some(row![&it.upload.id, it.snapshot.clone()?]));
    let update = "UPDATE uploads SET snapshot = new.column2 FROM (VALUES {rows}) AS new WHERE id = new.column1";
    tx.execute_rows(update, rows.collect()).await
}

/// Puts each report in the crash that it, or the same reading in another upload, was in before.
/// Gives the crashes that have lost a report.
async fn find_crashes(
    tx: &mut Tx,
    outcomes: &mut [Outcome],
    earlier: &HashMap<UploadId, Vec<Report>>,
) -> Result<Vec<CrashId>> {
    let ids = outcomes.iter().flat_map(|it| &it.readings).map(|it| &it.report.crash_id);
    let joined = reports::crashes_of_readings(&mut *tx, ids.collect()).await?;
    let mut dropped = Vec::new();
    for Outcome { upload, readings, .. } in outcomes {
        let mut reports = Vec::from_iter(readings.iter_mut().map(|it| &mut it.report));
        for report in &mut reports {
            if let Some(crash) = joined.get(&report.crash_id) {
                report.move_to(crash);
            }
        }
        if let Some(earlier) = earlier.get(&upload.id) {
            dropped.extend(identity::carry_over(upload, earlier, &mut reports));
        }
    }
    Ok(dropped)
}

async fn keep_best(tx: &mut Tx, outcomes: Vec<Outcome>) -> Result<()> {
    let ids = outcomes.iter().flat_map(|it| &it.readings).map(|it| &it.report.crash_id);
    let mut choice = Choice::begin(tx, &BTreeSet::from_iter(ids)).await?;
    for Outcome { upload, revision, mut readings, .. } in outcomes {
        readings.sort_by_key(|reading| Reverse(reading.report.details.rank()));
        for Reading { report: Report { crash_id, details }, named_frames, gap, document } in
            readings
        {
            let head = Head {
                crash_id,
                upload_id: upload.id.clone(),
                revision,
                named_frames,
                gap_id: choice.gaps.describe(gap),
                rank: details.rank(),
                format: details.format,
                lenders: None,
            };
            choice.offer(tx, head, document).await?;
        }
    }
    choice.finish(tx).await.map(drop)
}

fn to_base64<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&BASE64_STANDARD.encode(bytes))
}

fn from_base64<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    BASE64_STANDARD.decode(<&str>::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}
