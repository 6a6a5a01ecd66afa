//! Taking in uploads and crashes as an archive has them. Nothing replaces a later revision.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::Result;
use crash::{Crash, CrashId, Lane, UploadId, UploadState};
use store::{Tx, Value, row};

use crate::analyses::{self, Head};
use crate::buckets::{self, Bucket, Lineage, signatures};
use crate::crashes::{self, Facts, Update};
use crate::identity::Keys;
use crate::reports::{self, Report};
use crate::symbols::gaps::{Gap, GapCounts};
use crate::uploads::{self, UploadRecord};
use crate::{Records, corrections, deletions, document, labels};

/// A crash as it was analysed and placed.
pub struct ArchivedCrash {
    head: Head,
    format: String,
    facts: Facts,
    /// Stands in for its bucket, should the archive's line for that be damaged.
    bucket: Bucket,
    labels: [Option<String>; 2],
    gap: Option<Gap>,
    frames: String,
    document: Vec<u8>,
}

impl ArchivedCrash {
    /// `crash` is as the upload `from` shows it. This takes a while, so call it outside a transaction.
    pub fn new(
        crash: Crash,
        from: UploadId,
        facts: Facts,
        named_frames: u64,
        bucket: Bucket,
    ) -> Result<Self> {
        let (crash_id, revision) = (crash.id.clone(), facts.revision);
        Ok(Self {
            head: Head { crash_id, upload_id: from, revision, named_frames, ..Head::default() },
            format: crash.format.clone(),
            facts,
            bucket,
            labels: [&crash.product, &crash.version].map(|it| it.as_deref().map(labels::cut)),
            gap: Gap::of(&crash),
            frames: signatures::searchable_frames(&crash),
            document: document::encode(crash)?,
        })
    }
}

impl Records {
    /// An upload that was still queued when it was archived is queued again.
    pub async fn restore_uploads(&self, uploads: Vec<(UploadRecord, Vec<Report>)>) -> Result<()> {
        let mut new: BTreeMap<_, _> =
            uploads.into_iter().map(|it| (it.0.upload.id.clone(), it)).collect();
        let mut tx = self.db().begin().await?;
        crashes::lock_for_removal(&mut tx).await?;
        for (id, deleted_at) in deletions::times(&mut tx, Value::all(new.keys())).await? {
            if new.get(&id).is_some_and(|(it, _)| it.upload.received_at <= deleted_at) {
                new.remove(&id);
            }
        }
        let histories = new.iter().map(|(id, (it, _))| (id.clone(), it.history.clone())).collect();
        for known in uploads::load(&mut tx, new.keys()).await? {
            if new.get(&known.upload.id).is_some_and(|(it, _)| it.revision <= known.revision) {
                new.remove(&known.upload.id);
            }
        }
        let records = Vec::from_iter(new.values().map(|it| &it.0.upload));
        let added = uploads::insert(&mut tx, &records).await?.len();
        let update = "UPDATE uploads SET revision = archived.column2, analyzed = archived.column3,
                state = archived.column4, error = archived.column5
            FROM (VALUES {rows}) AS archived WHERE id = archived.column1";
        let states = new
            .iter()
            .map(|(id, (it, _))| row![id, it.revision, it.analyzed, it.state, it.error.as_ref()]);
        tx.execute_rows(update, states.collect()).await?;

        let mut touched = reports::delete(&mut tx, &Vec::from_iter(new.keys().cloned())).await?;
        let rows = new.iter().flat_map(|(id, (_, reports))| reports::rows(id, reports));
        reports::insert(&mut tx, rows.collect()).await?;
        let keys = new.values().map(|(it, reports)| Keys::of(&it.upload, &Vec::from_iter(reports)));
        Keys::from_iter(keys).save(&mut tx).await?;
        touched.extend(new.values().flat_map(|it| &it.1).map(|report| report.crash_id.clone()));
        let (corrected, relabelled) = corrections::restore(&mut tx, histories).await?;
        touched.extend(relabelled);
        uploads::count(&mut tx, added as i64).await?;
        self.update_crashes(&mut tx, &touched).await?;
        self.regroup(&mut tx, &corrected).await?;

        let (queued, finished): (Vec<_>, Vec<_>) =
            new.into_values().map(|it| it.0).partition(|it| it.state == UploadState::Queued);
        self.queue(&mut tx, queued.iter().map(|it| (Lane::Bulk, it.event())).collect()).await?;
        let finished = finished.into_iter().map(|it| it.upload.id).chain(corrected).collect();
        self.announce(&mut tx, finished, BTreeSet::new()).await?;
        tx.commit().await
    }

    /// Their uploads, buckets and signatures must have been restored.
    pub async fn restore_crashes(&self, crashes: Vec<ArchivedCrash>) -> Result<()> {
        let mut crashes: BTreeMap<_, _> =
            crashes.into_iter().map(|it| (it.facts.id.clone(), it)).collect();
        let ids = Vec::from_iter(crashes.keys().cloned());
        let mut tx = self.db().begin().await?;
        crashes::lock_for_removal(&mut tx).await?;
        let mut update = Update::begin(&mut tx, &ids).await?;
        crashes.retain(|id, it| {
            // A crash that a later revision of its upload no longer has is gone.
            it.head.describe(&it.format, update.senders(id))
                && update.before(id).is_none_or(|row| row.revision <= it.facts.revision)
        });
        // Their lines may be older than the correction.
        let corrected = corrections::among(&mut tx, &ids).await?;
        if adopt_labels(&mut tx, &update, &crashes, &corrected).await? {
            update = Update::begin(&mut tx, &ids).await?;
        }
        let frames = crashes.values().map(|it| (it.facts.signature_key.clone(), it.frames.clone()));
        signatures::fill_frames(&mut tx, frames.collect()).await?;

        // A crash that is cold here gets its document back, and stays where it is counted.
        let is_new = |it: &&ArchivedCrash| {
            update.before(&it.facts.id).is_none_or(|row| row.revision < it.facts.revision)
        };
        for facts in find_buckets(&mut tx, crashes.values().filter(is_new).collect()).await? {
            update.place(facts);
        }
        save_documents(&mut tx, crashes).await?;
        analyses::relabel(&mut tx, &corrected).await?;
        let changes = update.finish(&mut tx).await?;
        self.announce(&mut tx, changes.uploads(), BTreeSet::new()).await?;
        tx.commit().await
    }
}

/// Older archives have what a file says of its product and version only in the crash's line.
/// Tells whether any report gained a label.
async fn adopt_labels(
    tx: &mut Tx,
    update: &Update,
    crashes: &BTreeMap<CrashId, ArchivedCrash>,
    corrected: &[CrashId],
) -> Result<bool> {
    let mut has_any = false;
    for (index, column) in ["product", "version"].into_iter().enumerate() {
        let mut rows = Vec::new();
        for (id, crash) in crashes.iter().filter(|(id, _)| !corrected.contains(id)) {
            let senders = update.senders(id).iter();
            let labels = senders.map(|it| (it, [&it.labels.product, &it.labels.version][index]));
            if let Some(label) = &crash.labels[index]
                && labels.clone().all(|(_, known)| known.as_ref() != Some(label))
            {
                let lacking = labels.filter(|(_, known)| known.is_none());
                rows.extend(lacking.map(|(sender, _)| row![id, &sender.upload_id, label]));
            }
        }
        has_any |= !rows.is_empty();
        let adopt = format!(
            "UPDATE reports SET {column} = new.column3 FROM (VALUES {{rows}}) AS new
             WHERE crash_id = new.column1 AND upload_id = new.column2"
        );
        tx.execute_rows(&adopt, rows).await?;
    }
    Ok(has_any)
}

/// The bucket follows from the signature, since there may have been merges after the line.
async fn find_buckets(tx: &mut Tx, crashes: Vec<&ArchivedCrash>) -> Result<Vec<Facts>> {
    let keys = BTreeSet::from_iter(crashes.iter().map(|it| &it.facts.signature_key));
    let known = signatures::load(&mut *tx, keys).await?.into_iter();
    let mut homes: HashMap<_, _> = known.map(|it| (it.key, it.bucket_id)).collect();
    let mut stand_ins = Vec::new();
    for ArchivedCrash { facts, bucket, .. } in &crashes {
        homes.entry(facts.signature_key.clone()).or_insert_with(|| {
            stand_ins.push(bucket.clone());
            bucket.id.clone()
        });
    }
    buckets::add(tx, &stand_ins).await?;
    let lineage = Lineage::load(tx, homes.values().cloned().collect()).await?;
    let placed = crashes.into_iter().map(|ArchivedCrash { facts, bucket, .. }| {
        let root = homes.get(&facts.signature_key).and_then(|home| lineage.root(home));
        Facts { bucket_id: root.unwrap_or(bucket).id.clone(), ..facts.clone() }
    });
    Ok(placed.collect())
}

async fn save_documents(tx: &mut Tx, crashes: BTreeMap<CrashId, ArchivedCrash>) -> Result<()> {
    let mut known = analyses::lock_heads(tx, Value::all(crashes.keys())).await?;
    let (mut gaps, mut new, mut replacing) = (GapCounts::default(), Vec::new(), Vec::new());
    for (id, ArchivedCrash { head, gap, document, .. }) in crashes {
        let rows = match known.remove(&id) {
            Some(old) if old.revision >= head.revision => continue,
            Some(old) => {
                gaps.remove(old.gap_id);
                &mut replacing
            }
            None => &mut new,
        };
        let gap_id = gaps.describe(gap);
        gaps.add(gap_id.clone());
        rows.push((Head { gap_id, ..head }, document));
    }
    analyses::write(tx, new, replacing).await?;
    gaps.save(tx).await
}
