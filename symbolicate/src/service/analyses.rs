//! Writing crashes to `analyses`, where several uploads of one dump meet.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, ensure};
use crash::{CrashId, UploadEvent, UploadId};
use store::{FromRow, Row, Tx, Value, document, row, sql};

use super::gaps::GapCounts;
use super::worker::{AnalysedCrash, Labels};

const INSERT: &str = "INSERT INTO analyses
    (crash_id, upload_id, revision, named_frames, gap_id, product, version, customer, document)
    VALUES {rows} ON CONFLICT (crash_id)";

/// A row of `analyses`, without its document.
struct Kept {
    crash: CrashId,
    upload: UploadId,
    revision: i64,
    named_frames: u64,
    gap_id: Option<String>,
    labels: Labels,
}

impl FromRow for Kept {
    fn from_row(mut row: Row) -> Result<Self> {
        Ok(Self {
            crash: row.take()?,
            upload: row.take()?,
            revision: row.take()?,
            named_frames: row.take()?,
            gap_id: row.take()?,
            labels: [row.take()?, row.take()?, row.take()?],
        })
    }
}

impl Kept {
    fn yields_to(&self, upload: &UploadId, crash: &AnalysedCrash) -> bool {
        let mut labels = self.labels.iter().zip(&crash.labels);
        self.upload == *upload
            || crash.named_frames > self.named_frames
            || labels.any(|(had, has)| had.is_none() && has.is_some())
    }

    fn into_row(self, document: Vec<u8>) -> Vec<Value> {
        let Self { crash, upload, revision, named_frames, gap_id, labels } = self;
        let [product, version, customer] = labels;
        row![&crash, &upload, revision, named_frames, gap_id, product, version, customer, document]
    }
}

/// Saves the crashes of each upload. One that gave none keeps those of its last revision.
pub(super) async fn save(
    tx: &mut Tx,
    uploads: Vec<(UploadEvent, Vec<AnalysedCrash>)>,
) -> Result<()> {
    link(tx, &uploads).await?;
    let ids = uploads.iter().flat_map(|(_, crashes)| crashes).map(|crash| &crash.id);
    let mut kept = lock(tx, Value::all(ids)).await?;
    let mut gaps = GapCounts::default();
    // Each document to write, and whether it replaces a row.
    let mut documents: BTreeMap<CrashId, (bool, Vec<u8>)> = BTreeMap::new();
    for (event, crashes) in uploads {
        for mut crash in crashes {
            // A crash whose analysis was archived and dropped must not start again at 1.
            let mut revision = event.revision;
            let old = kept.get(&crash.id);
            if let Some(old) = old {
                if !old.yields_to(&event.upload, &crash) {
                    continue;
                }
                keep_labels(&old.labels, &mut crash)?;
                gaps.remove(old.gap_id.clone());
                revision = old.revision + 1;
            }
            let AnalysedCrash { id, named_frames, labels, gap, document } = crash;
            documents.entry(id.clone()).or_insert((old.is_some(), Vec::new())).1 = document;
            let (upload, gap_id) = (event.upload.clone(), gaps.add(gap));
            kept.insert(
                id.clone(),
                Kept { crash: id, upload, revision, named_frames, gap_id, labels },
            );
        }
    }

    let (mut new, mut replaced) = (Vec::new(), Vec::new());
    for (id, (replaces, document)) in documents {
        let rows = if replaces { &mut replaced } else { &mut new };
        rows.extend(kept.remove(&id).map(|kept| kept.into_row(document)));
    }
    let (insert, count) = (format!("{INSERT} DO NOTHING RETURNING 1"), new.len());
    let inserted = tx.query_rows::<Row>(&insert, new).await?.len();
    ensure!(inserted == count, "another upload of the same dump was saved meanwhile");
    let replace = format!(
        "{INSERT} DO UPDATE SET upload_id = excluded.upload_id, revision = excluded.revision,
            named_frames = excluded.named_frames, gap_id = excluded.gap_id,
            product = excluded.product, version = excluded.version, customer = excluded.customer,
            document = excluded.document"
    );
    tx.execute_rows(&replace, replaced).await?;
    gaps.save(tx).await
}

async fn link(tx: &mut Tx, uploads: &[(UploadEvent, Vec<AnalysedCrash>)]) -> Result<()> {
    let (mut outdated, mut rows) = (Vec::new(), Vec::new());
    for (UploadEvent { upload, revision }, crashes) in uploads {
        if *revision > 1 && !crashes.is_empty() {
            outdated.push(upload.into());
        }
        rows.extend(
            crashes.iter().enumerate().map(|(place, crash)| row![upload, place, &crash.id]),
        );
    }
    sql("DELETE FROM upload_crashes WHERE upload_id IN {keys}").execute_in(outdated, tx).await?;
    let link = "INSERT INTO upload_crashes (upload_id, position, crash_id) VALUES {rows}
        ON CONFLICT (upload_id, position) DO UPDATE SET crash_id = excluded.crash_id";
    tx.execute_rows(link, rows).await
}

/// Reads rows and locks them, in a way that both databases understand.
async fn lock(tx: &mut Tx, ids: Vec<Value>) -> Result<HashMap<CrashId, Kept>> {
    let lock = sql("UPDATE analyses SET revision = revision WHERE crash_id IN {keys}
        RETURNING crash_id, upload_id, revision, named_frames, gap_id, product, version, customer");
    let kept: Vec<Kept> = lock.all_in(ids, tx).await?;
    Ok(kept.into_iter().map(|kept| (kept.crash.clone(), kept)).collect())
}

/// Only a dump that was sent twice, with different fields, has to be decoded here.
fn keep_labels(had: &Labels, crash: &mut AnalysedCrash) -> Result<()> {
    let labels: Labels =
        std::array::from_fn(|i| had[i].clone().or_else(|| crash.labels[i].clone()));
    if labels != crash.labels {
        let mut decoded = document::decode(&crash.document)?;
        [decoded.product, decoded.version, decoded.customer] = labels.clone();
        (crash.document, crash.labels) = (document::encode(decoded)?, labels);
    }
    Ok(())
}
