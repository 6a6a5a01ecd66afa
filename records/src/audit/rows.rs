//! Counts, labels and search against the uploads and reports that they follow from.

use std::collections::BTreeSet;

use anyhow::Result;
use crash::{BucketId, CrashId, UploadId, UploadState};
use store::{Target, Value, sql};

use super::Problem;
use crate::buckets::{self, Bucket, Lineage, signatures};
use crate::crashes::{self, Facts, Update};
use crate::symbols::gaps;
use crate::{Records, STEP, analyses, counters, document};

type Question = (fn(String) -> Problem, &'static str);

/// Each finds the ids that its problem is true of. One statement each, so that a running server
/// cannot make the two sides of a comparison disagree.
const QUESTIONS: &[Question] = &[
    (
        |id| Problem::BucketCount(id.into()),
        "SELECT id FROM buckets LEFT JOIN (
             SELECT bucket_id, COUNT(*) AS crashes, MIN(occurred_at) AS oldest, MAX(occurred_at) AS newest
             FROM crashes GROUP BY bucket_id
         ) AS counted ON bucket_id = id
         WHERE count <> COALESCE(crashes, 0) OR COALESCE(first_seen, 0) <> COALESCE(oldest, 0)
            OR COALESCE(last_seen, 0) <> COALESCE(newest, 0)",
    ),
    (
        |id| Problem::Misplaced(id.into()),
        "SELECT crashes.id FROM crashes LEFT JOIN buckets ON buckets.id = bucket_id
         WHERE buckets.id IS NULL OR merged_into IS NOT NULL",
    ),
    (|id| Problem::Unplaced(id.into()), UNPLACED),
    (
        |id| Problem::Orphaned(id.into()),
        "SELECT id FROM crashes WHERE NOT EXISTS (SELECT 1 FROM reports WHERE crash_id = crashes.id)
         UNION SELECT crash_id FROM analyses
         WHERE NOT EXISTS (SELECT 1 FROM reports WHERE reports.crash_id = analyses.crash_id)",
    ),
    (
        |id| Problem::Dangling(id.into()),
        "SELECT crash_id FROM reports WHERE NOT EXISTS (SELECT 1 FROM uploads WHERE id = upload_id)
         UNION SELECT analyses.crash_id FROM analyses JOIN reports ON reports.crash_id = analyses.crash_id
         GROUP BY analyses.crash_id
         HAVING MAX(CASE WHEN reports.upload_id = analyses.upload_id THEN 1 ELSE 0 END) = 0",
    ),
];

/// A crash that another of its uploads is still bringing does not count.
const UNPLACED: &str = "SELECT DISTINCT uploads.id FROM reports JOIN uploads ON uploads.id = upload_id
    WHERE state = 'done' AND NOT EXISTS (SELECT 1 FROM crashes WHERE crashes.id = crash_id)
    AND NOT EXISTS (SELECT 1 FROM reports AS other JOIN uploads AS queued ON queued.id = other.upload_id
        WHERE other.crash_id = reports.crash_id AND queued.state = 'queued')";

impl Records {
    pub(super) async fn check_rows(&self) -> Result<Vec<Problem>> {
        let (db, mut problems) = (self.db(), Vec::new());
        let (counted, stored) = upload_counts(db.into()).await?;
        problems.extend((counted != stored).then_some(Problem::UploadCount { counted, stored }));
        for (problem, question) in QUESTIONS {
            problems.extend(sql(*question).all::<String>(db).await?.into_iter().map(problem));
        }
        if !gaps::are_counted_right(db).await? {
            problems.push(Problem::MissingSymbolCounts);
        }
        problems.extend(self.mislabelled().await?.into_iter().map(Problem::Mislabelled));
        let bare = sql("SELECT signature_key, MIN(id) FROM crashes JOIN analyses ON crash_id = id
             WHERE signature_key IN (SELECT key FROM signatures WHERE frames = '')
             GROUP BY signature_key");
        for (key, crash) in bare.all::<(BucketId, CrashId)>(db).await? {
            if !self.frames_of(&crash).await?.is_empty() {
                problems.push(Problem::Unsearchable(key, crash));
            }
        }
        Ok(problems)
    }

    async fn mislabelled(&self) -> Result<Vec<CrashId>> {
        let (mut after, mut found) = (CrashId::default(), Vec::new());
        loop {
            let page = sql("SELECT id FROM crashes WHERE id > ? ORDER BY id").bind(&after);
            let page: Vec<CrashId> = page.at_most(STEP).all(self.db()).await?;
            let Some(last) = page.last() else { return Ok(found) };
            after = last.clone();
            let suspects = with_other_labels(self.db().into(), &page).await?;
            if !suspects.is_empty() {
                // Crashes and uploads were read at two moments, so look again while they are still.
                let mut tx = self.db().begin().await?;
                crashes::lock_for_removal(&mut tx).await?;
                found.extend(with_other_labels((&mut tx).into(), &suspects).await?);
            }
        }
    }

    async fn frames_of(&self, crash: &CrashId) -> Result<String> {
        let Some(analysis) = analyses::load(self.db(), [crash]).await?.pop() else {
            return Ok(String::new());
        };
        Ok(signatures::searchable_frames(&document::decode_for_grouping(&analysis.document)?))
    }

    pub(super) async fn repair_rows(&self, problems: &[Problem]) -> Result<()> {
        let (mut stale, mut misplaced, mut miscounted) = (Vec::new(), Vec::new(), Vec::new());
        for problem in problems {
            match problem {
                Problem::Orphaned(id) | Problem::Mislabelled(id) | Problem::Dangling(id) => {
                    stale.push(id.clone());
                }
                Problem::Misplaced(id) => misplaced.push(id.clone()),
                Problem::BucketCount(id) => miscounted.push(id),
                Problem::UploadCount { .. } => self.recount_uploads().await?,
                Problem::MissingSymbolCounts => gaps::recount(self.db()).await?,
                Problem::Unsearchable(key, crash) => {
                    let frames = vec![(key.clone(), self.frames_of(crash).await?)];
                    let mut tx = self.db().begin().await?;
                    buckets::lock(&mut tx).await?;
                    signatures::fill_frames(&mut tx, frames).await?;
                    self.announce(&mut tx, BTreeSet::new(), [key.clone()].into()).await?;
                    tx.commit().await?;
                }
                _ => {}
            }
        }
        self.update_in_steps(&stale).await?;
        for ids in misplaced.chunks(STEP) {
            self.put_in_their_buckets(ids).await?;
        }
        for id in miscounted {
            self.recount_bucket(id).await?;
        }
        self.rework_unplaced().await
    }

    /// [`Records::update_crashes`] for any number, in transactions of its own.
    pub(crate) async fn update_in_steps(&self, crashes: &[CrashId]) -> Result<()> {
        for ids in crashes.chunks(STEP) {
            let mut tx = self.db().begin().await?;
            crashes::lock_for_removal(&mut tx).await?;
            let dangling = sql("DELETE FROM reports WHERE crash_id IN {keys}
                 AND NOT EXISTS (SELECT 1 FROM uploads WHERE id = upload_id)");
            dangling.execute_in(Value::all(ids), &mut tx).await?;
            self.update_crashes(&mut tx, ids).await?;
            tx.commit().await?;
        }
        Ok(())
    }

    /// Has the uploads worked again that list a crash which the server does not have.
    pub async fn rework_unplaced(&self) -> Result<()> {
        for ids in sql(UNPLACED).all::<UploadId>(self.db()).await?.chunks(STEP) {
            let mut tx = self.db().begin().await?;
            self.rework(&mut tx, ids).await?;
            tx.commit().await?;
        }
        Ok(())
    }

    /// A bucket that is missing is made again, from its signature if that is known.
    async fn put_in_their_buckets(&self, ids: &[CrashId]) -> Result<()> {
        let mut tx = self.db().begin().await?;
        buckets::lock(&mut tx).await?;
        let rows = crashes::load(&mut tx, ids).await?;
        let homes = BTreeSet::from_iter(rows.iter().map(|row| row.bucket_id.clone()));
        let mut lost = Vec::new();
        for id in &homes {
            let text = signatures::load(&mut tx, [id]).await?.pop().map(|it| it.signature);
            let text = text.unwrap_or_else(|| id.to_string());
            lost.push(Bucket::new(id.clone(), text, "unknown".to_owned(), jiff::Timestamp::now()));
        }
        buckets::add(&mut tx, &lost).await?;
        let lineage = Lineage::load(&mut tx, homes.iter().cloned().collect()).await?;
        let mut update = Update::begin(&mut tx, ids).await?;
        for row in rows {
            let root = lineage.root(&row.bucket_id).map_or(&row.bucket_id, |root| &root.id);
            update.place(Facts { bucket_id: root.clone(), ..row.facts() });
        }
        let changes = update.finish(&mut tx).await?;
        self.announce(&mut tx, changes.uploads(), homes).await?;
        tx.commit().await?;
        for id in lineage.0.keys() {
            self.recount_bucket(id).await?;
        }
        Ok(())
    }

    async fn recount_bucket(&self, id: &BucketId) -> Result<()> {
        let mut tx = self.db().begin().await?;
        buckets::lock(&mut tx).await?;
        let error =
            sql("SELECT (SELECT COUNT(*) FROM crashes WHERE bucket_id = buckets.id) - count
             FROM buckets WHERE id = ?");
        let error: i64 = error.bind(id).one(&mut tx).await?;
        crashes::count(&mut tx, vec![(id, error)]).await?;
        tx.commit().await
    }

    async fn recount_uploads(&self) -> Result<()> {
        let mut tx = self.db().begin().await?;
        // Locks the counter first, so that no upload is added meanwhile.
        counters::add(&mut tx, counters::UPLOADS, 0).await?;
        let (counted, stored) = upload_counts((&mut tx).into()).await?;
        counters::add(&mut tx, counters::UPLOADS, stored - counted).await?;
        tx.commit().await
    }
}

/// As counted, and as stored.
async fn upload_counts(target: Target<'_>) -> Result<(i64, i64)> {
    let both =
        "SELECT COALESCE((SELECT value FROM counters WHERE name = ?), 0), COUNT(*) FROM uploads";
    sql(both).bind(counters::UPLOADS).one(target).await
}

/// An upload that is queued gives its crashes their labels when it is done.
async fn with_other_labels(target: Target<'_>, ids: &[CrashId]) -> Result<Vec<CrashId>> {
    let update = Update::begin(target, ids).await?;
    let is_settled =
        |id: &&CrashId| update.senders(id).iter().all(|it| it.state != UploadState::Queued);
    let settled = BTreeSet::from_iter(ids.iter().filter(is_settled));
    let changed = update.changes().replaced.into_iter().map(|(old, _)| old.id);
    Ok(changed.filter(|id| settled.contains(id)).collect())
}
