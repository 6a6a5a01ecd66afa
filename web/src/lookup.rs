//! Reading what both the pages and the API show.

use anyhow::Result;
use crash::{BucketId, CrashId, UploadId};
use records::buckets::Bucket;
use records::crashes::CrashRow;
use records::deletions::{self, Deletion};
use records::uploads::{self, UploadRecord};

use crate::App;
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

pub async fn similar(app: &App, bucket: &Bucket) -> Result<Vec<(Bucket, f32)>> {
    app.buckets.similar(&bucket.id, MOST_SIMILAR).await
}
