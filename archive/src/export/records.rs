//! The lines that SQL would give now, and which of them an archive lacks.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use bucket::service::history::Entry;
use bucket::service::{Bucket, Lineage};
use crash::{BucketId, CrashId, UploadId};
use store::uploads::{self, UploadRecord};
use store::{Db, Row, Value, sql};

use super::originals::IS_ARCHIVED;
use crate::destination::Archive;
use crate::format::{
    BucketLabel, BucketLine, Line, RulesLine, SignatureLine, SymbolsLine, UploadLine, digest,
};
use crate::scan::PAGE;

/// An archive's newest line for something.
pub struct Archived {
    pub digest: String,
    pub file: String,
}

/// By key, for those of the keys that the archive has.
pub async fn archived(archive: &Archive, keys: Vec<String>) -> Result<HashMap<String, Archived>> {
    let query = sql("SELECT record, digest, file FROM archived_records
         WHERE archive_id = ? AND record IN {keys}");
    let rows = query.bind(&archive.id).all_in(Value::all(keys), archive.db()).await?;
    Ok(rows.into_iter().map(|(key, digest, file)| (key, Archived { digest, file })).collect())
}

pub async fn changed<L: Line>(archive: &Archive, lines: Vec<L>) -> Result<Vec<L>> {
    let keys = lines.iter().map(|line| L::TABLE.record(line.id())).collect();
    let (known, mut changed) = (archived(archive, keys).await?, Vec::new());
    for line in lines {
        if known.get(&L::TABLE.record(line.id())).map(|it| &it.digest) != Some(&digest(&line)?) {
            changed.push(line);
        }
    }
    Ok(changed)
}

pub async fn upload_lines(db: &Db, ids: &[UploadId]) -> Result<Vec<UploadLine>> {
    // First, so that an upload that finishes meanwhile is not shown as done without its crashes.
    let records = uploads::load(db, Value::all(ids)).await?;
    let links = sql("SELECT upload_id, crash_id FROM upload_crashes
         WHERE upload_id IN {keys} ORDER BY upload_id, position");
    let mut crashes: HashMap<UploadId, Vec<CrashId>> = HashMap::new();
    for (upload, crash) in links.all_in::<(UploadId, CrashId)>(Value::all(ids), db).await? {
        crashes.entry(upload).or_default().push(crash);
    }
    let lines =
        records.into_iter().map(|UploadRecord { upload, revision, state, error, .. }| {
            let crashes = crashes.remove(&upload.id).unwrap_or_default();
            UploadLine { upload, revision, state, error, crashes }
        });
    Ok(lines.collect())
}

/// With the buckets that these are merged into.
pub async fn bucket_lines(db: &Db, ids: Vec<BucketId>) -> Result<Vec<BucketLine>> {
    let buckets = Lineage::load(db, ids).await?.0;
    let mut lines: BTreeMap<_, _> =
        buckets.into_iter().map(|(id, it)| (id, bucket_line(it))).collect();
    let ids = Value::all(lines.keys());
    let signatures = sql("SELECT bucket_id, key, signature, version, features, score
         FROM signatures WHERE bucket_id IN {keys} ORDER BY key");
    for mut row in signatures.all_in::<Row>(ids.clone(), db).await? {
        let (bucket, key, signature) = (row.take::<BucketId>()?, row.take()?, row.take()?);
        let (version, features, score) = (row.take()?, row.take()?, row.take()?);
        if let Some(line) = lines.get_mut(&bucket) {
            line.signatures.push(SignatureLine { key, signature, version, features, score });
        }
    }
    let columns = Entry::COLUMNS;
    let history =
        format!("SELECT {columns} FROM bucket_events WHERE bucket_id IN {{keys}} ORDER BY id");
    for entry in sql(history).all_in::<Entry>(ids, db).await? {
        if let Some(line) = lines.get_mut(&entry.bucket_id) {
            line.history.push(entry);
        }
    }
    Ok(lines.into_values().collect())
}

fn bucket_line(bucket: Bucket) -> BucketLine {
    let Bucket { id, signature, component, .. } = bucket;
    BucketLine {
        label: BucketLabel { id, signature, component },
        owner: bucket.owner,
        provisional: bucket.provisional,
        created_at: bucket.created_at,
        status: bucket.status,
        fixed_in: bucket.fixed_in,
        note: bucket.note,
        ticket: bucket.ticket,
        merged_into: bucket.merged_into,
        triaged_at: bucket.triaged_at,
        regressed_at: bucket.regressed_at,
        signatures: Vec::new(),
        history: Vec::new(),
    }
}

/// A page of the stored symbol files whose line or bytes the archive lacks. Moves `after` past it.
pub async fn new_symbols(archive: &Archive, after: &mut String) -> Result<Vec<SymbolsLine>> {
    let query = sql(format!(
        "SELECT id, blob, size, name, product, version, added_at FROM symbol_files AS file
         WHERE id > ? AND blob IS NOT NULL AND NOT (EXISTS (
             SELECT 1 FROM archived_records WHERE record = 'symbols/' || id AND archive_id = ?
         ) AND {IS_ARCHIVED})
         ORDER BY id LIMIT {PAGE}"
    ));
    let query = query.bind(&*after).bind(&archive.id).bind(archive.originals().to_string());
    let mut lines = Vec::new();
    for mut row in query.all::<Row>(archive.db()).await? {
        let (id, blob, size, name) = (row.take::<String>()?, row.take()?, row.take()?, row.take()?);
        let (product, version, added_at) = (row.take()?, row.take()?, row.take()?);
        after.clone_from(&id);
        lines.push(SymbolsLine { id, blob, size, name, product, version, added_at });
    }
    Ok(lines)
}

pub async fn new_rules(archive: &Archive) -> Result<Vec<RulesLine>> {
    let rows = sql("SELECT version, text, created_at, actor FROM rules").all(archive.db()).await?;
    let lines = rows.into_iter().map(|(version, text, created_at, actor): (i64, _, _, _)| {
        RulesLine { id: version.to_string(), version, text, created_at, actor }
    });
    let lines = lines.collect();
    changed(archive, lines).await
}
