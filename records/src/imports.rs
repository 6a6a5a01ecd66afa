//! The objects that imports have taken, each by a fingerprint that names nobody.

use std::collections::HashMap;

use anyhow::Result;
use store::{Db, Tx, Value, row, sql};

/// The job that took each of those that are known.
pub async fn takers(db: &Db, fingerprints: Vec<String>) -> Result<HashMap<String, String>> {
    let query = sql("SELECT fingerprint, job_id FROM imported_objects WHERE fingerprint IN {keys}");
    Ok(query.all_in(Value::all(fingerprints), db).await?.into_iter().collect())
}

pub async fn add(tx: &mut Tx, job: &str, mut fingerprints: Vec<String>) -> Result<()> {
    // One order of locking for every import.
    fingerprints.sort();
    let insert = "INSERT INTO imported_objects (fingerprint, job_id) VALUES {rows}
        ON CONFLICT (fingerprint) DO NOTHING";
    tx.execute_rows(insert, fingerprints.into_iter().map(|it| row![it, job]).collect()).await
}
