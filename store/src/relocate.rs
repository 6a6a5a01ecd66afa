//! Copying what a data folder holds: to a backup, to PostgreSQL, to S3.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use futures_util::{StreamExt, TryStreamExt};

use crate::blobs::{home_in, in_folder, unless_absent};
use crate::{DataFolder, Db, Row, S3, S3Url, Tx, Value, sql};

const PAGE: usize = 1024;
const UPLOADS_AT_ONCE: usize = 16;

/// Makes `to` a data folder with everything that was acknowledged before this call. The server may
/// be running. Gives how many blobs it had to copy: those in an earlier backup there are kept.
/// Blobs that nothing in the copy refers to are left for the caller to delete.
pub async fn back_up(db: &Db, from: &DataFolder, to: &DataFolder) -> Result<usize> {
    ensure!(!db.is_shared(), "back up PostgreSQL with its own tools, such as pg_dump");
    // The database goes first: a blob is stored before the row that names it.
    let snapshot = to.scratch().join("snapshot.db");
    db.snapshot(&snapshot).await?;
    let mut copied = 0;
    for hash in in_folder(from)? {
        let (path, target) = (home_in(from, &hash)?, home_in(to, &hash)?);
        if !target.exists() {
            let copy = unless_absent(copy_durably(&path, &target, to.scratch()));
            let copy = copy.with_context(|| format!("cannot copy the stored file {hash}"))?;
            copied += usize::from(copy.is_some());
        }
    }
    for leftover in ["db-wal", "db-shm"] {
        crate::blobs::remove_file(&to.database().with_extension(leftover))?;
    }
    let snapshot = tempfile::NamedTempFile::from_parts(
        std::fs::File::open(&snapshot)?,
        tempfile::TempPath::try_from_path(snapshot)?,
    );
    crate::blobs::keep_durably(snapshot, &to.database())?;
    Ok(copied)
}

fn copy_durably(from: &Path, to: &Path, scratch: &Path) -> std::io::Result<()> {
    let mut copy = tempfile::NamedTempFile::new_in(scratch)?;
    std::io::copy(&mut std::fs::File::open(from)?, copy.as_file_mut())?;
    crate::blobs::keep_durably(copy, to).map(drop)
}

/// Uploads the blobs in the data folder that `to` lacks, and gives how many there are in all.
pub async fn blobs_to_s3(from: &DataFolder, s3: &S3, to: &S3Url) -> Result<usize> {
    let all = in_folder(from)?;
    let upload = async |hash| {
        let (url, path) = (to.join(&crate::blobs::relative_path(hash)?), home_in(from, hash)?);
        if s3.exists(&url).await? { Ok(()) } else { s3.upload(&url, &path, None).await }
    };
    let uploads = futures_util::stream::iter(&all).map(upload).buffer_unordered(UPLOADS_AT_ONCE);
    uploads.try_collect::<()>().await?;
    Ok(all.len())
}

/// Copies every table into an unused database in one transaction, and gives the number of rows.
///
/// The streams stay behind: a consumer that finds no cursor rebuilds its work from SQL.
pub async fn sqlite_to_postgres(from: &Db, to: &Db) -> Result<usize> {
    let tables: Vec<String> = sql(r"SELECT name FROM sqlite_schema WHERE type = 'table'
         AND name NOT LIKE 'stream\_%' ESCAPE '\' AND name NOT LIKE '\_sqlx%' ESCAPE '\'
         AND name NOT LIKE 'sqlite\_%' ESCAPE '\'")
    .all(from)
    .await?;
    let mut tx = to.begin().await?;
    sql("DELETE FROM stream_consumers").execute(&mut tx).await?;
    let mut rows = 0;
    for table in tables {
        rows +=
            copy_table(from, &mut tx, &table).await.with_context(|| format!("in table {table}"))?;
    }
    tx.commit().await.map(|()| rows)
}

async fn copy_table(from: &Db, tx: &mut Tx, table: &str) -> Result<usize> {
    let columns = sql("SELECT name, type, pk FROM pragma_table_info(?) ORDER BY pk = 0, pk");
    let columns: Vec<(String, String, i64)> = columns.bind(table).all(from).await?;
    let names: Vec<_> = columns.iter().map(|(name, ..)| name.as_str()).collect();
    let key_length = columns.iter().filter(|(.., in_key)| *in_key > 0).count();
    ensure!(key_length > 0, "it has no primary key");
    let (all, key) = (names.join(", "), names[..key_length].join(", "));
    let insert = format!("INSERT INTO {table} ({all}) VALUES {{rows}} ON CONFLICT DO NOTHING");

    let (mut after, mut copied) = (None::<Vec<Value>>, 0);
    loop {
        let mut page = sql(format!("SELECT {all} FROM {table}"));
        if let Some(after) = after {
            page = page.push(&format!(" WHERE ({key}) > ")).list(after);
        }
        let page = page.push(&format!(" ORDER BY {key} LIMIT {PAGE}")).all::<Row>(from).await?;
        let typed = |row: Row| -> Vec<Value> {
            row.into_values()
                .into_iter()
                .zip(&columns)
                .map(|(it, column)| with_type(it, &column.1))
                .collect()
        };
        let rows: Vec<_> = page.into_iter().map(typed).collect();
        let Some(last) = rows.last() else { return Ok(copied) };
        after = Some(last[..key_length].to_vec());
        copied += rows.len();
        tx.execute_rows(&insert, rows).await?;
    }
}

/// SQLite's NULL has no type, and PostgreSQL wants the column's.
fn with_type(value: Value, declared: &str) -> Value {
    match declared {
        _ if !value.is_null() => value,
        "TEXT" => Value::Text(None),
        "BYTEA" => Value::Bytes(None),
        "DOUBLE PRECISION" => Value::Real(None),
        _ => Value::Integer(None),
    }
}
