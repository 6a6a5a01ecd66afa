//! Saving what the symbolicate stage has read from uploads.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use crash::{Crash, CrashId, Fields, UploadEvent, UploadId};
use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use store::{Tx, Value, row};

use super::{Head, lock_heads, write};
use crate::reports::{self, Report};
use crate::symbols::gaps::{Gap, GapCounts};
use crate::{Records, crashes, document, locks};

/// A crash that has been read, in the form in which a worker sends it and it is saved.
#[derive(Serialize, Deserialize)]
pub struct Reading {
    pub report: Report,
    pub named_frames: u64,
    pub gap: Option<Gap>,
    #[serde(serialize_with = "to_base64", deserialize_with = "from_base64")]
    pub document: Vec<u8>,
}

impl Reading {
    /// `crash` was read from an upload with these fields.
    pub fn new(crash: Crash, fields: &Fields) -> Result<Self> {
        Ok(Self {
            report: Report::of(&crash, fields),
            named_frames: crash.stacks().flatten().filter(|it| it.function.is_some()).count()
                as u64,
            gap: Gap::of(&crash),
            document: document::encode(crash)?,
        })
    }
}

/// What the symbolicate stage made of one revision of an upload.
pub struct Outcome {
    pub event: UploadEvent,
    /// Tells the upload from an equal one that was sent after this one had been erased.
    pub received_at: Timestamp,
    pub readings: Vec<Reading>,
    /// What could not be read, naming the file.
    pub error: Option<String>,
}

impl Records {
    /// Saves what was read from uploads, and gives the ids of those that were still waiting for
    /// it. An upload has only the crashes of its last revision that gave any.
    pub async fn save_analyses(
        &self,
        tx: &mut Tx,
        mut outcomes: Vec<Outcome>,
    ) -> Result<HashSet<UploadId>> {
        let may_drop = drops_crashes(tx, &outcomes).await?;
        if may_drop {
            crashes::lock_for_removal(tx).await?;
        } else {
            tx.lock_shared(locks::REPORTS).await?;
        }
        let saved = mark_analysed(tx, &outcomes).await?;
        outcomes.retain(|it| saved.contains(&it.event.upload) && !it.readings.is_empty());

        let mut dropped = BTreeSet::new();
        let earlier = reports::of_uploads(&mut *tx, &reworked(&outcomes)).await?;
        for outcome in outcomes.iter().filter(|_| may_drop) {
            dropped.extend(lost_by(outcome, &earlier));
        }
        reports::delete(tx, &Vec::from_iter(earlier.into_keys())).await?;
        let rows = outcomes.iter().flat_map(|it| {
            reports::rows(&it.event.upload, it.readings.iter().map(|it| &it.report))
        });
        reports::insert(tx, rows.collect()).await?;
        keep_best(tx, outcomes).await?;
        self.update_crashes(tx, &Vec::from_iter(dropped)).await?;
        Ok(saved)
    }
}

fn reworked(outcomes: &[Outcome]) -> Vec<UploadId> {
    let is_rework = |it: &&Outcome| it.event.revision > 1 && !it.readings.is_empty();
    outcomes.iter().filter(is_rework).map(|it| it.event.upload.clone()).collect()
}

/// The crashes that an upload had, and no longer has.
fn lost_by(outcome: &Outcome, earlier: &HashMap<UploadId, Vec<Report>>) -> Vec<CrashId> {
    let now: HashSet<_> = outcome.readings.iter().map(|it| &it.report.crash_id).collect();
    let before = earlier.get(&outcome.event.upload).into_iter().flatten().map(|it| &it.crash_id);
    before.filter(|id| !now.contains(id)).cloned().collect()
}

async fn drops_crashes(tx: &mut Tx, outcomes: &[Outcome]) -> Result<bool> {
    let earlier = reports::of_uploads(tx, &reworked(outcomes)).await?;
    Ok(!earlier.is_empty() && outcomes.iter().any(|it| !lost_by(it, &earlier).is_empty()))
}

/// Gives those that are still at the revision that was analysed, and that nobody else finished.
async fn mark_analysed(tx: &mut Tx, outcomes: &[Outcome]) -> Result<HashSet<UploadId>> {
    let mark = "UPDATE uploads SET analyzed = revision, error = result.column4
        FROM (VALUES {rows}) AS result
        WHERE id = result.column1 AND revision = result.column2 AND analyzed < revision
          AND received_at + 0 = result.column3
        RETURNING id";
    let rows = outcomes
        .iter()
        .map(|it| row![&it.event.upload, it.event.revision, it.received_at, it.error.as_ref()]);
    Ok(tx.query_rows(mark, rows.collect()).await?.into_iter().collect())
}

/// A reading replaces an earlier one from the same upload, or one that names fewer frames.
async fn keep_best(tx: &mut Tx, outcomes: Vec<Outcome>) -> Result<()> {
    let ids = outcomes.iter().flat_map(|it| &it.readings).map(|it| &it.report.crash_id);
    let mut heads = lock_heads(tx, Value::all(ids)).await?;
    let (mut gaps, mut documents) = (GapCounts::default(), BTreeMap::new());
    let stored: HashSet<CrashId> = heads.keys().cloned().collect();
    for Outcome { event, readings, .. } in outcomes {
        for Reading { report: Report { crash_id, .. }, named_frames, gap, document } in readings {
            // A crash whose document was archived and dropped must not start again at 1.
            let mut revision = event.revision;
            if let Some(old) = heads.get(&crash_id) {
                // Whoever asks for rework expects the newer reading, unless it is worse.
                let is_better = named_frames + u64::from(revision > 1) > old.named_frames;
                if old.upload_id != event.upload && !is_better {
                    continue;
                }
                gaps.remove(old.gap_id.clone());
                revision = old.revision + 1;
            }
            documents.insert(crash_id.clone(), document);
            let (upload_id, gap_id) = (event.upload.clone(), gaps.add(gap));
            heads.insert(
                crash_id.clone(),
                Head { crash_id, upload_id, revision, named_frames, gap_id },
            );
        }
    }
    let written = documents.into_iter().filter_map(|(id, bytes)| Some((heads.remove(&id)?, bytes)));
    let (replacing, new) = written.partition(|(head, _)| stored.contains(&head.crash_id));
    write(tx, new, replacing).await?;
    gaps.save(tx).await
}

fn to_base64<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&BASE64_STANDARD.encode(bytes))
}

fn from_base64<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    BASE64_STANDARD.decode(<&str>::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}
