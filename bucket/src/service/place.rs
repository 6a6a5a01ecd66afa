//! Putting analysed crashes into buckets, for the stage and for a change of rules.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::{Context, Result};
use crash::{BucketId, Crash, CrashId, UploadId};
use jiff::Timestamp;
use store::{FromRow, Row, Tx, Value, document, row};

use super::edits::Edits;
use super::history::{self, Entry};
use super::record::Lineage;
use super::{Buckets, CrashRow, ledger, signatures};
use crate::{Fingerprint, Link, Rules, fingerprint};

/// A log can say anything, and these go into indexes and lists.
const LABEL_CHARS: usize = 255;
const MESSAGE_CHARS: usize = 1000;
const SEARCHABLE_BYTES: usize = 1500;
/// A crash dated further than this after its receipt had a wrong clock.
const CLOCK_SLACK_MILLIS: i64 = ledger::DAY_MILLIS;

/// A row of `analyses`, with what its upload adds.
pub struct Analysis {
    crash_id: CrashId,
    upload_id: UploadId,
    revision: i64,
    received_at: Timestamp,
    case_id: Option<String>,
    document: Vec<u8>,
}

/// A crash that is ready to be placed. Its row's bucket is not yet known.
pub struct Candidate {
    pub row: CrashRow,
    pub print: Fingerprint,
    frames: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    /// A new revision of a crash, or its first.
    Analysis,
    /// The same revision, under other rules.
    Rules,
}

/// What placing a batch changed.
#[derive(Default)]
pub struct Placed {
    pub added: usize,
    /// Each crash that was known, before and after.
    pub replaced: Vec<(CrashRow, CrashRow)>,
    /// Buckets whose triage state or component changed.
    pub buckets: BTreeSet<BucketId>,
}

impl Analysis {
    /// From `analyses` joined with its row of `uploads`.
    pub const COLUMNS: &str = "analyses.crash_id, analyses.upload_id, analyses.revision, \
        uploads.received_at, uploads.case_id, analyses.document";

    pub fn crash_id(&self) -> &CrashId {
        &self.crash_id
    }

    pub fn size(&self) -> u64 {
        self.document.len() as u64
    }

    pub fn into_candidate(self, rules: &Rules) -> Result<Candidate> {
        let crash = document::decode_for_grouping(&self.document)
            .with_context(|| format!("cannot read crash {}", self.crash_id))?;
        let print = fingerprint(&crash, rules);
        let row = CrashRow::unplaced(&crash, self.upload_id, self.revision, self.received_at);
        let (id, case_id) = (self.crash_id, self.case_id);
        let row = CrashRow { id, signature_key: print.key(), case_id, ..row };
        Ok(Candidate { row, print, frames: searchable_frames(&crash) })
    }
}

impl CrashRow {
    /// As yet without a signature, a bucket or a case.
    pub fn unplaced(
        crash: &Crash,
        upload_id: UploadId,
        revision: i64,
        received_at: Timestamp,
    ) -> Self {
        let cut = |text: &Option<String>, most| Some(text.as_ref()?.chars().take(most).collect());
        let label = |text| cut(text, LABEL_CHARS).unwrap_or_default();
        let plausible = 1..received_at.as_millisecond() + CLOCK_SLACK_MILLIS;
        let crashed_at = crash.crashed_at.filter(|at| plausible.contains(&at.as_millisecond()));
        Self {
            id: crash.id.clone(),
            upload_id,
            revision,
            signature_key: BucketId::default(),
            bucket_id: BucketId::default(),
            occurred_at: crashed_at.unwrap_or(received_at),
            received_at,
            product: label(&crash.product),
            version: label(&crash.version),
            os: crash.os.map(|os| os.as_str().to_owned()).unwrap_or_default(),
            customer: label(&crash.customer),
            case_id: None,
            reason: cut(&crash.reason, LABEL_CHARS),
            message: cut(&crash.message, MESSAGE_CHARS),
        }
    }
}

impl FromRow for Analysis {
    fn from_row(mut row: Row) -> Result<Self> {
        Ok(Self {
            crash_id: row.take()?,
            upload_id: row.take()?,
            revision: row.take()?,
            received_at: row.take()?,
            case_id: row.take()?,
            document: row.take()?,
        })
    }
}

impl Buckets {
    /// The ledger's lock must be held. Candidates that are out of date are passed over.
    pub(super) async fn place(
        &self,
        tx: &mut Tx,
        mut candidates: Vec<Candidate>,
        occasion: Occasion,
    ) -> Result<Placed> {
        let ids = Value::all(candidates.iter().map(|candidate| &candidate.row.id));
        let known = CrashRow::load(&mut *tx, ids).await?;
        let mut known: HashMap<_, _> = known.into_iter().map(|row| (row.id.clone(), row)).collect();
        let mut seen = BTreeSet::new();
        candidates.retain(|Candidate { row, .. }| {
            let placed = known.get(&row.id).map(|old| old.revision);
            let due = match occasion {
                Occasion::Analysis => placed.is_none_or(|placed| placed < row.revision),
                Occasion::Rules => placed == Some(row.revision),
            };
            due && seen.insert(row.id.clone())
        });
        if candidates.is_empty() {
            return Ok(Placed::default());
        }

        let created = self.find_homes(tx, &mut candidates, occasion).await?;
        let involved = candidates.iter().map(|it| &it.row).chain(known.values());
        let lineage = Lineage::load(&mut *tx, involved.map(|row| row.bucket_id.clone()).collect());
        let mut edits = Edits::new(lineage.await?, created);
        let mut placed = Placed::default();
        let (mut old_rows, mut new_rows) = (Vec::new(), Vec::new());
        for Candidate { mut row, print, .. } in candidates {
            let old = known.remove(&row.id);
            if occasion == Occasion::Rules {
                edits.relabel(&row.bucket_id, &print)?;
            }
            if let Some(old) = &old {
                keep_first_receipt(old, &mut row);
                edits.carry_over(tx, &old.bucket_id, &row.bucket_id).await?;
            }
            row.bucket_id = edits.receive(&row.bucket_id)?;
            if occasion == Occasion::Analysis {
                edits.reopen_if_regressed(old.as_ref(), &row)?;
            }
            match old {
                Some(old) if old == row => continue,
                Some(old) => {
                    placed.replaced.push((old.clone(), row.clone()));
                    old_rows.push(old);
                }
                None => placed.added += 1,
            }
            new_rows.push(row);
        }
        ledger::replace(tx, &old_rows, &new_rows).await?;
        placed.buckets = edits.save(tx).await?;
        Ok(placed)
    }

    /// Sets each row's bucket to that of its signature, and gives the buckets that had to be made.
    async fn find_homes(
        &self,
        tx: &mut Tx,
        candidates: &mut [Candidate],
        occasion: Occasion,
    ) -> Result<BTreeSet<BucketId>> {
        let mut known = self.signatures.lock().await;
        known.catch_up((&mut *tx).into()).await?;
        let (mut new_signatures, mut created) = (Vec::new(), BTreeMap::new());
        for Candidate { row, print, frames } in candidates {
            let (placement, new_signature) = known.place(print, frames)?;
            new_signatures.extend(new_signature);
            if matches!(placement.link, Link::New) {
                let Fingerprint { signature, component, owner, provisional, .. } = &*print;
                let (id, owner) = (&placement.bucket, owner.as_ref());
                let bucket = row![id, signature, component, owner, *provisional, store::now()];
                created.insert(id.clone(), bucket);
            }
            row.bucket_id = placement.bucket;
        }
        drop(known);
        tx.execute_rows(signatures::INSERT, new_signatures).await?;
        let insert =
            "INSERT INTO buckets (id, signature, component, owner, provisional, created_at)
            VALUES {rows} ON CONFLICT (id) DO NOTHING";
        let (ids, rows): (BTreeSet<_>, _) = created.into_iter().unzip();
        tx.execute_rows(insert, rows).await?;
        let action =
            if occasion == Occasion::Rules { history::REGROUPED } else { history::CREATED };
        history::add(tx, ids.iter().map(|id| Entry::now(id, None, action, None)).collect()).await?;
        Ok(ids)
    }
}

/// The top of the stack, as `module!function` lines.
fn searchable_frames(crash: &Crash) -> String {
    let mut text = String::with_capacity(SEARCHABLE_BYTES);
    for frame in &crash.frames {
        let [module, function] = [&frame.module, &frame.function].map(|it| it.as_deref());
        for part in [module.unwrap_or_default(), "!", function.unwrap_or_default(), "\n"] {
            if text.len() + part.len() > SEARCHABLE_BYTES {
                return text;
            }
            text.push_str(part);
        }
    }
    text
}

/// The same dump may come again in a later upload. It is still as old as its first.
fn keep_first_receipt(old: &CrashRow, new: &mut CrashRow) {
    if new.occurred_at == new.received_at {
        new.occurred_at = old.received_at.min(new.received_at);
    }
    new.received_at = old.received_at.min(new.received_at);
    new.case_id = new.case_id.take().or_else(|| old.case_id.clone());
}
