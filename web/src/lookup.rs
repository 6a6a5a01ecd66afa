//! Reading what both the pages and the API show.

use std::path::PathBuf;

use anyhow::Result;
use axum::http::StatusCode;
use crash::{BlobHash, BucketId, Crash, CrashId, UploadId};
use records::buckets::Bucket;
use records::crashes::CrashRow;
use records::deletions::{self, Deletion};
use records::uploads::{self, UploadRecord};
use store::BlobMissing;

use crate::App;
use crate::access::{Caller, Role};
use crate::error::{ApiError, ApiResult};

const MOST_SIMILAR: usize = 5;

pub async fn bucket(app: &App, id: &BucketId) -> ApiResult<Bucket> {
    records::buckets::get(app.db(), id)
        .await?
        .ok_or_else(|| ApiError::not_found(format!("there is no bucket {id}")))
}

pub async fn crash(app: &App, id: &CrashId) -> ApiResult<CrashRow> {
    records::crashes::get(app.db(), id)
        .await?
        .ok_or_else(|| ApiError::not_found(format!("there is no crash {id}")))
}

/// A crash's details, as far as the caller may see them. `None` if they are only in the archive.
pub async fn details(app: &App, row: &CrashRow, caller: Option<&Caller>) -> Result<Option<Crash>> {
    let Some(mut crash) = records::analyses::whole(app.db(), row).await? else { return Ok(None) };
    if !caller.is_some_and(|it| it.role.includes(Role::Triage)) {
        crash.withhold_memory();
    }
    // The crash is worth showing without them.
    if let Err(error) = app.symbols.add_sources(&mut crash).await {
        tracing::warn!("cannot read the sources for crash {}: {error:#}", row.id);
    }
    Ok(Some(crash))
}

pub async fn upload(app: &App, id: &UploadId) -> ApiResult<UploadRecord> {
    if let Some(record) = uploads::get(app.db(), id).await? {
        return Ok(record);
    }
    Err(ApiError::not_found(match deletions::get(app.db(), id).await? {
        Some(Deletion { at, actor }) => {
            format!(
                "upload {id} was deleted by {actor} at {}",
                at.strftime("%Y-%m-%d %H:%M:%S UTC")
            )
        }
        None => format!("there is no upload {id}"),
    }))
}

/// A file with the blob's bytes. Open it soon.
pub async fn original(app: &App, blob: &BlobHash) -> ApiResult<PathBuf> {
    app.records.original(blob).await.map_err(|error| match error.is::<BlobMissing>() {
        true => ApiError::new(StatusCode::GONE, "the file is no longer stored"),
        false => error.into(),
    })
}

pub async fn similar(app: &App, bucket: &Bucket) -> Result<Vec<(Bucket, f32)>> {
    app.buckets.similar(&bucket.id, MOST_SIMILAR).await
}
