//! The objects that imports have taken, each by a fingerprint that names nobody.

use std::collections::HashMap;

use anyhow::Result;
use crash::UploadId;
use store::{Db, Tx, Value, row, sql};

/// The job that took each of those that are known, and the upload that it became, if that is noted.
pub async fn takers(
    db: &Db,
    fingerprints: Vec<String>,
) -> Result<HashMap<String, (String, Option<UploadId>)>> {
    let query = sql(
        "SELECT fingerprint, job_id, upload_id FROM imported_objects WHERE fingerprint IN {keys}",
    );
    let rows = query.all_in(Value::all(fingerprints), db).await?.into_iter();
    Ok(rows.map(|(fingerprint, job, upload)| (fingerprint, (job, upload))).collect())
}

/// Takes each object's fingerprint and upload.
pub async fn add(
    tx: &mut Tx,
    job: &str,
    mut objects: Vec<(String, Option<UploadId>)>,
) -> Result<()> {
    // One order of locking for every import.
    objects.sort();
    let insert = "INSERT INTO imported_objects (fingerprint, job_id, upload_id) VALUES {rows}
        ON CONFLICT (fingerprint) DO NOTHING";
    let rows = objects.into_iter().map(|(fingerprint, upload)| row![fingerprint, job, upload]);
    tx.execute_rows(insert, rows.collect()).await
}

/// The imported uploads with these names, by name and size. Two that have both in common may be
/// from different places, and are left out.
pub async fn uploads_named(
    db: &Db,
    names: Vec<String>,
) -> Result<HashMap<(String, u64), UploadId>> {
    let query = sql("SELECT name, size, MIN(id) FROM uploads
         WHERE channel = 'import' AND name IN {keys} GROUP BY name, size HAVING COUNT(*) = 1");
    let rows = query.all_in(Value::all(names), db).await?.into_iter();
    Ok(rows.map(|(name, size, id)| ((name, size), id)).collect())
}
