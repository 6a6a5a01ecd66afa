//! What each archive is known to hold, and which job may write to it.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;
use crash::{BlobHash, BucketId, CrashId, UploadId};
use serde::Serialize;
use serde::de::DeserializeOwned;
use store::{Db, Json, Query, S3Url, Tx, Value, row, select, selected, sql};

use crate::STEP;
use crate::chores::Kind::Purge;
use crate::crashes::CrashRow;
use crate::symbols::files::{self, SymbolFile};
use crate::uploads::UploadRecord;

/// Whether a row of `archived_blobs` is in the archive. Takes the URL of its folder of originals.
const IS_OURS: &str = "url = ? || substr(archived_blobs.blob, 1, 2) || '/' || archived_blobs.blob";

/// The records of one archive.
#[derive(Clone)]
pub struct Holdings {
    db: Db,
    id: String,
    /// Ends in a slash, unless it is a whole bucket.
    url: S3Url,
}

/// An archive's newest line for an upload, a crash, a bucket, a symbol file or a set of rules.
pub struct Line {
    /// Its table and id, with a slash between.
    pub record: String,
    pub segment: u64,
    pub digest: String,
    pub file: String,
}

selected!(Line, "archived_records": record, segment, digest, file);

/// Every archive that this server has written to or restored from.
pub async fn urls(db: &Db) -> Result<Vec<S3Url>> {
    let urls: Vec<String> = sql("SELECT url FROM archives ORDER BY url").all(db).await?;
    urls.iter().map(|url| url.parse()).collect()
}

/// Those of the blobs that any archive holds.
pub(crate) async fn held_anywhere(db: &Db, blobs: Vec<&BlobHash>) -> Result<HashSet<BlobHash>> {
    let query = sql("SELECT blob FROM archived_blobs WHERE blob IN {keys}");
    Ok(query.all_in(Value::all(blobs), db).await?.into_iter().collect())
}

/// Every archive is to give these up, since one may be writing their lines this moment.
pub(crate) async fn note_removed(tx: &mut Tx, uploads: &[UploadRecord]) -> Result<()> {
    for archive in sql("SELECT id FROM archives").all::<String>(&mut *tx).await? {
        Purge
            .add(tx, uploads.iter().map(|it| purge_subject(&archive, &it.upload.id)).collect())
            .await?;
    }
    Ok(())
}

fn purge_subject(archive: &str, upload: &UploadId) -> String {
    format!("{archive}{upload}")
}

impl Holdings {
    pub fn new(db: Db, url: S3Url) -> Self {
        Self { db, id: blake3::hash(url.to_string().as_bytes()).to_hex()[..16].to_owned(), url }
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub async fn register(&self) -> Result<()> {
        let insert =
            sql("INSERT INTO archives (id, url) VALUES (?, ?) ON CONFLICT (id) DO NOTHING");
        insert.bind(&self.id).bind(self.url.to_string()).execute(&self.db).await.map(drop)
    }

    /// Gives false while another running job is the writer.
    pub async fn take_turn(&self, job: &str) -> Result<bool> {
        let take =
            sql("UPDATE archives SET writer = ? WHERE id = ? AND (writer IS NULL OR writer = ?
             OR writer NOT IN (SELECT id FROM jobs WHERE active = 1 AND state = 'running'))");
        Ok(take.bind(job).bind(&self.id).bind(job).execute(&self.db).await? == 1)
    }

    pub async fn end_turn(&self, job: &str) -> Result<()> {
        let release = sql("UPDATE archives SET writer = NULL WHERE id = ? AND writer = ?");
        release.bind(&self.id).bind(job).execute(&self.db).await.map(drop)
    }

    /// Identifies the newest manifest that these records reflect.
    pub async fn head<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        let query = sql("SELECT head FROM archives WHERE id = ?").bind(&self.id);
        Ok(query.one::<Option<Json<T>>>(&self.db).await?.map(|json| json.0))
    }

    pub async fn set_head(&self, tx: &mut Tx, head: &impl Serialize) -> Result<()> {
        let update = sql("UPDATE archives SET head = ? WHERE id = ?");
        update.bind(serde_json::to_string(head)?).bind(&self.id).execute(tx).await.map(drop)
    }

    /// The paths of objects to delete, unless the next manifest turns out to name them.
    pub async fn loose(&self) -> Result<BTreeSet<String>> {
        let query = sql("SELECT loose FROM archives WHERE id = ?").bind(&self.id);
        Ok(query.one::<Json<_>>(&self.db).await?.0)
    }

    pub async fn set_loose(&self, tx: &mut Tx, paths: &BTreeSet<String>) -> Result<()> {
        let update = sql("UPDATE archives SET loose = ? WHERE id = ?");
        update.bind(serde_json::to_string(paths)?).bind(&self.id).execute(tx).await.map(drop)
    }

    /// By record, for those that the archive has.
    pub async fn lines(&self, records: Vec<String>) -> Result<HashMap<String, Line>> {
        let query = select::<Line>("archived_records WHERE archive_id = ? AND record IN {keys}");
        let lines: Vec<Line> = query.bind(&self.id).all_in(Value::all(records), &self.db).await?;
        Ok(lines.into_iter().map(|line| (line.record.clone(), line)).collect())
    }

    /// Each record once. A line of an earlier segment than the one known is passed over.
    pub async fn add_lines(&self, tx: &mut Tx, lines: Vec<Line>) -> Result<()> {
        let upsert = "INSERT INTO archived_records (record, archive_id, segment, digest, file)
            VALUES {rows} ON CONFLICT (record, archive_id) DO UPDATE
            SET segment = excluded.segment, digest = excluded.digest, file = excluded.file
            WHERE excluded.segment >= archived_records.segment";
        let rows =
            lines.into_iter().map(|it| row![it.record, &self.id, it.segment, it.digest, it.file]);
        tx.execute_rows(upsert, rows.collect()).await
    }

    /// Stops counting on the lines in these files.
    pub async fn forget_files(&self, files: Vec<&String>) -> Result<()> {
        // No index leads from a file to its lines, so they are looked for outside a transaction.
        let lines =
            sql("SELECT record FROM archived_records WHERE archive_id = ? AND file IN {keys}");
        let records: Vec<String> = lines.bind(&self.id).all_in(Value::all(files), &self.db).await?;
        for records in records.chunks(4 * STEP) {
            let mut tx = self.db.begin().await?;
            let delete =
                sql("DELETE FROM archived_records WHERE archive_id = ? AND record IN {keys}");
            delete.bind(&self.id).execute_in(Value::all(records), &mut tx).await?;
            tx.commit().await?;
        }
        Ok(())
    }

    pub async fn count_crashes(&self) -> Result<u64> {
        let count = sql("SELECT COUNT(*) FROM archived_records
             WHERE archive_id = ? AND record LIKE 'crashes/%'
             AND EXISTS (SELECT 1 FROM crashes WHERE id = substr(record, 9))");
        count.bind(&self.id).one(&self.db).await
    }

    /// Those of the blobs that were written here, and have not been found damaged since.
    pub async fn held(
        &self,
        blobs: impl IntoIterator<Item = &BlobHash>,
    ) -> Result<HashSet<BlobHash>> {
        let query = self.ours("SELECT blob").push(" AND blob IN {keys}");
        Ok(query.all_in(Value::all(blobs), &self.db).await?.into_iter().collect())
    }

    /// The originals here that nothing on the server refers to.
    pub async fn unreferenced(&self) -> Result<Vec<BlobHash>> {
        let (mut after, mut unreferenced) = (BlobHash::default(), Vec::new());
        loop {
            let page = self.ours("SELECT blob").push(" AND blob > ? ORDER BY blob").bind(&after);
            let page: Vec<BlobHash> = page.at_most(16 * STEP).all(&self.db).await?;
            let Some(last) = page.last() else { return Ok(unreferenced) };
            after = last.clone();
            let referenced = crate::originals::referenced(&self.db, &page).await?;
            unreferenced.extend(page.into_iter().filter(|blob| !referenced.contains(blob)));
        }
    }

    /// Notes that each blob can be fetched back from its path here.
    pub async fn add_originals(
        &self,
        tx: &mut Tx,
        originals: Vec<(&BlobHash, &str)>,
    ) -> Result<()> {
        let rows =
            originals.into_iter().map(|(blob, path)| row![blob, self.url.join(path).to_string()]);
        let insert = "INSERT INTO archived_blobs (blob, url) VALUES {rows}
            ON CONFLICT (blob, url) DO NOTHING";
        tx.execute_rows(insert, rows.collect()).await
    }

    pub async fn forget_originals(&self, blobs: &[BlobHash]) -> Result<()> {
        let (delete, mut tx) =
            (self.ours("DELETE").push(" AND blob IN {keys}"), self.db.begin().await?);
        delete.execute_in(Value::all(blobs), &mut tx).await?;
        tx.commit().await
    }

    pub async fn forget_everything(&self, tx: &mut Tx) -> Result<()> {
        self.ours("DELETE").execute(&mut *tx).await?;
        for statement in [
            "DELETE FROM archived_records WHERE archive_id = ?",
            "UPDATE archives SET head = NULL, loose = '[]' WHERE id = ?",
        ] {
            sql(statement).bind(&self.id).execute(&mut *tx).await?;
        }
        Ok(())
    }

    /// How many originals the archive lacks, and their bytes. Attachments are left out.
    pub async fn lacking_originals(&self) -> Result<(u64, u64)> {
        let query = sql(format!(
            "SELECT COUNT(*), CAST(COALESCE(SUM(size), 0) AS BIGINT) FROM (
                 SELECT blob, size FROM uploads
                 UNION SELECT blob, size FROM symbol_files WHERE blob IS NOT NULL
             ) AS file
             WHERE NOT EXISTS (SELECT 1 FROM archived_blobs WHERE blob = file.blob AND {IS_OURS})"
        ));
        query.bind(self.originals()).one(&self.db).await
    }

    /// The stored symbol files whose line or bytes the archive lacks, by id, starting after `after`.
    pub async fn lacking_symbols(&self, after: &str, most: usize) -> Result<Vec<SymbolFile>> {
        let query = files::those_where(&format!(
            "id > ? AND blob IS NOT NULL AND NOT (
                 EXISTS (SELECT 1 FROM archived_records
                     WHERE record = 'symbols/' || id AND archive_id = ?)
                 AND EXISTS (SELECT 1 FROM archived_blobs WHERE blob = symbol_files.blob AND {IS_OURS})
             ) ORDER BY id"
        ));
        query.bind(after).bind(&self.id).bind(self.originals()).at_most(most).all(&self.db).await
    }

    /// The uploads that the server has removed since the archive was last purged.
    pub async fn removed_uploads(&self) -> Result<Vec<UploadId>> {
        let query = sql("SELECT subject FROM chores WHERE kind = ? AND substr(subject, 1, 16) = ?");
        Ok(self.uploads_in(query.bind(Purge).bind(&self.id).all(&self.db).await?))
    }

    pub async fn removed_among(&self, uploads: Vec<&UploadId>) -> Result<Vec<UploadId>> {
        let subjects = Value::all(uploads.into_iter().map(|id| purge_subject(&self.id, id)));
        Ok(self.uploads_in(Purge.among(&self.db, subjects).await?))
    }

    pub async fn forget_removed_uploads(&self, uploads: &[UploadId]) -> Result<()> {
        for uploads in uploads.chunks(4 * STEP) {
            let mut tx = self.db.begin().await?;
            Purge
                .finish(&mut tx, Value::all(uploads.iter().map(|id| purge_subject(&self.id, id))))
                .await?;
            tx.commit().await?;
        }
        Ok(())
    }

    fn uploads_in(&self, subjects: Vec<String>) -> Vec<UploadId> {
        subjects
            .iter()
            .filter_map(|it| Some(it.strip_prefix(&self.id)?.to_owned().into()))
            .collect()
    }

    fn ours(&self, verb: &str) -> Query {
        sql(format!("{verb} FROM archived_blobs WHERE {IS_OURS}")).bind(self.originals())
    }

    fn originals(&self) -> String {
        self.url.join("originals/").to_string()
    }
}

/// A crash without its document, with what an archive says of its bucket.
pub struct Placed {
    pub signature: String,
    pub component: String,
    /// The bucket of its signature, which may be merged into the other.
    pub home: BucketId,
    /// Whether the upload that it is shown with has been corrected.
    pub is_corrected: bool,
    pub row: CrashRow,
}

selected!(Placed, "buckets":
    signature, component, home = "COALESCE(signatures.bucket_id, crashes.bucket_id)",
    is_corrected = "EXISTS (SELECT 1 FROM uploads WHERE id = crashes.upload_id AND history IS NOT NULL)";
    row: CrashRow
);

impl Placed {
    const FROM: &str = "crashes JOIN buckets ON buckets.id = crashes.bucket_id
        LEFT JOIN signatures ON signatures.key = crashes.signature_key";

    pub async fn load(db: &Db, ids: impl IntoIterator<Item = &CrashId>) -> Result<Vec<Self>> {
        let query = select::<Self>(Self::FROM).push(" WHERE crashes.id IN {keys}");
        query.all_in(Value::all(ids), db).await
    }

    /// The crashes that are shown with these uploads.
    pub async fn of_uploads(db: &Db, uploads: &[UploadId]) -> Result<Vec<Self>> {
        let query = select::<Self>(Self::FROM).push(
            " JOIN reports ON reports.crash_id = crashes.id AND reports.upload_id = crashes.upload_id
             WHERE reports.upload_id IN {keys}",
        );
        query.all_in(Value::all(uploads), db).await
    }
}
