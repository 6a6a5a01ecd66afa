//! Uploading a large file in parts.

use std::collections::HashMap;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result};
use aws_sdk_s3::Client;
use aws_sdk_s3::primitives::{ByteStream, Length};
use aws_sdk_s3::types::{CompletedMultipartUpload, CompletedPart, Part, StorageClass};
use futures_util::{StreamExt, TryStreamExt};

use super::{S3Error, S3Url, describe_s3_error};

pub const PART_BYTES: u64 = 8 << 20;
const MOST_PARTS: u64 = 10_000;
const PARTS_AT_ONCE: usize = 4;

/// An upload that S3 has begun. Its parts are billed until it is completed or aborted.
pub struct Multipart<'a> {
    client: &'a Client,
    url: S3Url,
    id: String,
    /// The parts that S3 had already, by number.
    known: HashMap<i32, Part>,
}

impl<'a> Multipart<'a> {
    pub async fn begin(
        client: &'a Client,
        url: &S3Url,
        class: Option<StorageClass>,
    ) -> Result<Self> {
        let create = client.create_multipart_upload().bucket(&url.bucket).key(&url.key);
        let created = create.set_storage_class(class).send().await.map_err(describe_s3_error)?;
        let id = created.upload_id.context("S3 started an upload without an id")?;
        Ok(Self { client, url: url.clone(), id, known: HashMap::new() })
    }

    /// The first 1,000 uploads under a prefix, or none if we may not list them.
    pub async fn unfinished(client: &'a Client, prefix: &S3Url) -> Result<Vec<Self>> {
        let list = client.list_multipart_uploads().bucket(&prefix.bucket).prefix(&prefix.key);
        let uploads = match list.send().await.map_err(describe_s3_error) {
            Err(error) if error.downcast_ref().is_some_and(S3Error::is_refusal) => None,
            listed => listed?.uploads,
        };
        let uploads = uploads.unwrap_or_default().into_iter().filter_map(|upload| {
            let url = S3Url { bucket: prefix.bucket.clone(), key: upload.key? };
            Some(Self { client, url, id: upload.upload_id?, known: HashMap::new() })
        });
        Ok(uploads.collect())
    }

    /// Takes up an unfinished upload of `url`, or begins one.
    pub async fn resume(
        client: &'a Client,
        url: &S3Url,
        class: Option<StorageClass>,
    ) -> Result<Self> {
        let unfinished = Self::unfinished(client, url).await?;
        let Some(mut upload) = unfinished.into_iter().find(|upload| upload.url == *url) else {
            return Self::begin(client, url, class).await;
        };
        let list = client.list_parts().bucket(&url.bucket).key(&url.key).upload_id(&upload.id);
        // Parts that cannot be listed are sent again.
        let mut pages = list.into_paginator().send();
        while let Some(Ok(page)) = pages.next().await {
            let parts = page.parts.into_iter().flatten();
            upload.known.extend(parts.filter_map(|part| Some((part.part_number?, part))));
        }
        Ok(upload)
    }

    /// Sends the missing parts. `progress` hears how many bytes S3 has.
    pub async fn complete<F: Future<Output = Result<()>>>(
        &self,
        path: &Path,
        size: u64,
        progress: impl Fn(u64) -> F,
    ) -> Result<()> {
        let part_bytes = PART_BYTES.max(size.div_ceil(MOST_PARTS));
        let (sent, progress) = (&AtomicU64::new(0), &progress);
        let send = |index: u64| async move {
            let (number, start) = (i32::try_from(index + 1)?, index * part_bytes);
            let length = part_bytes.min(size - start);
            let known = self.known.get(&number).filter(|part| part.size == length.try_into().ok());
            let etag = match known {
                Some(part) => part.e_tag.clone(),
                None => self.send_part(number, path, start, length).await?,
            };
            progress(sent.fetch_add(length, Ordering::Relaxed) + length).await?;
            anyhow::Ok(CompletedPart::builder().part_number(number).set_e_tag(etag).build())
        };
        let parts = futures_util::stream::iter(0..size.div_ceil(part_bytes)).map(send);
        let parts = parts.buffered(PARTS_AT_ONCE).try_collect().await?;
        let parts = CompletedMultipartUpload::builder().set_parts(Some(parts)).build();
        let complete = self.client.complete_multipart_upload().bucket(&self.url.bucket);
        let complete = complete.key(&self.url.key).upload_id(&self.id).multipart_upload(parts);
        complete.send().await.map(drop).map_err(describe_s3_error)
    }

    pub async fn abort(&self) -> Result<()> {
        let abort = self.client.abort_multipart_upload().bucket(&self.url.bucket);
        abort
            .key(&self.url.key)
            .upload_id(&self.id)
            .send()
            .await
            .map(drop)
            .map_err(describe_s3_error)
    }

    async fn send_part(
        &self,
        number: i32,
        path: &Path,
        start: u64,
        length: u64,
    ) -> Result<Option<String>> {
        let body = ByteStream::read_from().path(path).offset(start).length(Length::Exact(length));
        let body = body.buffer_size(256 << 10).build().await?;
        let part = self.client.upload_part().bucket(&self.url.bucket).key(&self.url.key);
        let part = part.upload_id(&self.id).part_number(number).body(body);
        Ok(part.send().await.map_err(describe_s3_error)?.e_tag)
    }
}
