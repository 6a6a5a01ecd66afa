//! The places where bytes are kept, with no knowledge of what they mean: one SQL interface over
//! SQLite and PostgreSQL, blobs in a folder or in S3, and jobs that outlive a process.
//!
//! The statements on the domain's tables are in `records`.

mod backoff;
mod blobs;
mod db;
mod folder;
pub mod jobs;
pub mod relocate;
mod s3;

pub use backoff::{Backoff, Pace};
pub use blobs::{Blob, BlobMissing, Blobs, NewBlob, Spool, Unconfirmed};
pub use db::{
    Db, FromRow, FromValue, Json, Query, Row, Selected, Stored, Target, Tx, Value, select, sql,
};
pub use folder::DataFolder;
pub use s3::{Listed, S3, S3Error, S3Settings, S3Url, describe_s3_error};

/// The time as SQL holds it: Unix milliseconds.
pub fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

/// 128 unguessable bits, in hex.
pub fn random_id() -> String {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).expect("the system has a random number generator");
    format!("{:032x}", u128::from_le_bytes(bytes))
}

/// Whether the cause of an error is a full disk, under a file or under the database.
pub fn is_disk_full(error: &anyhow::Error) -> bool {
    use std::io::ErrorKind::{QuotaExceeded, StorageFull};
    const SQLITE_FULL: &str = "13";
    const POSTGRES_DISK_FULL: &str = "53100";
    error.chain().any(|cause| {
        match (cause.downcast_ref::<std::io::Error>(), cause.downcast_ref()) {
            (Some(io), _) => matches!(io.kind(), StorageFull | QuotaExceeded),
            (_, Some(sqlx::Error::Database(database))) => {
                matches!(database.code().as_deref(), Some(SQLITE_FULL | POSTGRES_DISK_FULL))
            }
            _ => false,
        }
    })
}
