//! Uploading a large file in parts.

use std::path::Path;

use anyhow::{Context, Result};
use aws_sdk_s3::Client;
use aws_sdk_s3::primitives::{ByteStream, Length};
use aws_sdk_s3::types::{CompletedMultipartUpload, CompletedPart, StorageClass};
use futures_util::{StreamExt, TryStreamExt};

use super::{S3Url, describe_s3_error};

pub const PART_BYTES: u64 = 8 << 20;
const MOST_PARTS: u64 = 10_000;
const PARTS_AT_ONCE: usize = 4;

/// A failed upload is aborted, so that its parts are not billed for ever.
pub async fn upload(
    client: &Client,
    url: &S3Url,
    path: &Path,
    size: u64,
    class: Option<StorageClass>,
) -> Result<()> {
    let create = client.create_multipart_upload().bucket(&url.bucket).key(&url.key);
    let created = create.set_storage_class(class).send().await.map_err(describe_s3_error)?;
    let id = created.upload_id.context("S3 started an upload without an id")?;
    let outcome = send_parts(client, url, &id, path, size).await;
    if outcome.is_err() {
        let abort = client.abort_multipart_upload().bucket(&url.bucket).key(&url.key);
        abort.upload_id(id).send().await.ok();
    }
    outcome
}

async fn send_parts(client: &Client, url: &S3Url, id: &str, path: &Path, size: u64) -> Result<()> {
    let part_bytes = PART_BYTES.max(size.div_ceil(MOST_PARTS));
    let send = |index: u64| async move {
        let start = index * part_bytes;
        let length = Length::Exact(part_bytes.min(size - start));
        let body = ByteStream::read_from().path(path).offset(start).length(length);
        let body = body.buffer_size(256 << 10).build().await?;
        let number = i32::try_from(index + 1)?;
        let part = client.upload_part().bucket(&url.bucket).key(&url.key).upload_id(id);
        let sent = part.part_number(number).body(body).send().await.map_err(describe_s3_error)?;
        anyhow::Ok(CompletedPart::builder().part_number(number).set_e_tag(sent.e_tag).build())
    };
    let parts = futures_util::stream::iter(0..size.div_ceil(part_bytes)).map(send);
    let parts = parts.buffered(PARTS_AT_ONCE).try_collect().await?;
    let complete = client.complete_multipart_upload().bucket(&url.bucket).key(&url.key);
    let parts = CompletedMultipartUpload::builder().set_parts(Some(parts)).build();
    complete.upload_id(id).multipart_upload(parts).send().await.map_err(describe_s3_error)?;
    Ok(())
}
