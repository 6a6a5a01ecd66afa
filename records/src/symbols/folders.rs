//! Every file that has been seen in a `--symbols` folder, symbols or not.

use anyhow::Result;
use crash::BlobHash;
use store::{Db, Tx, Value, select, sql, stored};

use crate::{locks, originals};

#[derive(Clone)]
pub struct SeenFile {
    /// A hash of its path, size and time of change.
    pub stamp: String,
    pub path: String,
}

stored!(SeenFile, "symbol_paths": stamp, path);

pub async fn all(db: &Db) -> Result<Vec<SeenFile>> {
    select::<SeenFile>("symbol_paths").all(db).await
}

pub async fn add(tx: &mut Tx, files: &[SeenFile]) -> Result<()> {
    tx.insert_new("symbol_paths", files).await
}

/// Takes files that are gone out of the catalog, with the copies of their members.
pub async fn forget(db: &Db, stamps: Vec<&String>) -> Result<()> {
    let (stamps, mut tx) = (Value::all(stamps), db.begin().await?);
    tx.lock_shared(locks::BLOBS).await?;
    tx.lock(locks::SYMBOLS).await?;
    for statement in [
        "DELETE FROM symbol_keys WHERE file_id IN (SELECT id FROM symbol_files WHERE stamp IN {keys})",
        "DELETE FROM symbol_paths WHERE stamp IN {keys}",
    ] {
        sql(statement).execute_in(stamps.clone(), &mut tx).await?;
    }
    let delete = sql("DELETE FROM symbol_files WHERE stamp IN {keys} RETURNING blob");
    let blobs: Vec<Option<BlobHash>> = delete.all_in(stamps, &mut tx).await?;
    originals::release(&mut tx, blobs.into_iter().flatten().collect()).await?;
    tx.commit().await
}
