//! A job's large transfers: they show progress, outlast outages, and resume in mid-object.

use std::collections::HashMap;
use std::io::SeekFrom;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use aws_sdk_s3::types::StorageClass;
use tokio::fs;
use tokio::io::{AsyncSeekExt, AsyncWriteExt};

use super::{Partial, Permanent, Run, is_permanent};
use crate::{Blobs, Listed, S3, S3Error, S3Url, Spool, describe_s3_error};

const RANGE_BYTES: u64 = 16 << 20;
/// An object that fails this often in a row while its bucket answers is unreadable.
const MOST_STRIKES: u32 = 6;

/// Clones belong to the same job.
#[derive(Clone)]
pub struct Transfers {
    pub run: Run,
    pub s3: S3,
    pub blobs: Blobs,
}

pub struct Download {
    pub spool: Spool,
    /// The object's `x-amz-meta-` headers.
    pub metadata: HashMap<String, String>,
}

impl Transfers {
    /// `size` is what the object is thought to have. A permanent error concerns only this object.
    pub async fn download(&self, url: &S3Url, size: u64) -> Result<Download> {
        let (mut backoff, mut strikes) = (self.run.backoff(), 0);
        let (partial, mut reached) = (self.run.partial(), 0);
        loop {
            let before = reached;
            let attempt = match size > RANGE_BYTES {
                true => Box::pin(self.download_ranges(url, &partial, &mut reached)).await,
                false => Box::pin(self.download_whole(url)).await,
            };
            let error = match attempt {
                Ok(download) => return Ok(download),
                Err(error) if is_permanent(&error) => return Err(error),
                Err(error) => error,
            };
            if reached > before {
                backoff.succeeded();
                strikes = 0;
            }
            let throttled = error.downcast_ref().is_some_and(S3Error::is_throttling);
            if !throttled && !crate::is_disk_full(&error) && self.s3.has_any(url).await.is_ok() {
                strikes += 1;
            } else {
                strikes = 0;
            }
            ensure!(strikes < MOST_STRIKES, Permanent(format!("cannot be read: {error:#}")));
            self.run.back_off(&mut backoff, &error.context(format!("cannot read {url}"))).await;
        }
    }

    /// The key must stand for the content, and have no other writer meanwhile.
    pub async fn upload(
        &self,
        url: &S3Url,
        path: &Path,
        class: Option<StorageClass>,
    ) -> Result<()> {
        let partial = self.run.partial();
        let progress = |bytes| partial.set(bytes);
        let mut backoff = self.run.backoff();
        while let Err(error) = self.s3.upload_resuming(url, path, class.clone(), progress).await {
            // The file can be erased or evicted meanwhile, and then trying again would never end.
            if is_permanent(&error) || !path.exists() {
                return Err(error);
            }
            self.run.back_off(&mut backoff, &error).await;
        }
        Ok(())
    }

    /// One page of a listing, and the token for the next.
    pub async fn list(
        &self,
        prefix: &S3Url,
        token: Option<String>,
    ) -> Result<(Vec<Listed>, Option<String>)> {
        self.run.retry(|| self.s3.list(prefix, token.clone())).await
    }

    /// Deletes what is left of this job's downloads.
    pub async fn discard_partial_downloads(&self) {
        fs::remove_dir_all(self.partial_folder()).await.ok();
    }

    fn partial_folder(&self) -> PathBuf {
        self.blobs.folder().cache("downloads").join(&self.run.job().id)
    }

    async fn download_whole(&self, url: &S3Url) -> Result<Download> {
        let get = self.s3.client().await.get_object().bucket(&url.bucket).key(&url.key);
        let mut object = get.send().await.map_err(describe_s3_error)?;
        let mut spool = self.blobs.spool();
        while let Some(bytes) = object.body.try_next().await? {
            spool.append(&bytes).await?;
        }
        Ok(Download { spool, metadata: object.metadata.unwrap_or_default() })
    }

    async fn download_ranges(
        &self,
        url: &S3Url,
        partial: &Partial,
        reached: &mut u64,
    ) -> Result<Download> {
        let head = self.s3.client().await.head_object().bucket(&url.bucket).key(&url.key);
        let head = head.send().await.map_err(describe_s3_error)?;
        let size = u64::try_from(head.content_length.unwrap_or(0))?;
        let version = blake3::hash(format!("{url}\0{:?}\0{size}", head.e_tag).as_bytes());
        let path = self.partial_folder().join(version.to_string());
        fs::create_dir_all(self.partial_folder()).await?;
        let mut file =
            fs::File::options().create(true).truncate(false).write(true).open(&path).await?;
        // A range is synced before the next begins, so only the last one can have holes.
        *reached = file.metadata().await?.len().saturating_sub(1) / RANGE_BYTES * RANGE_BYTES;
        while *reached < size {
            partial.set(*reached).await?;
            let end = size.min(*reached + RANGE_BYTES);
            self.download_range(url, head.e_tag.clone(), *reached..end, &mut file).await?;
            *reached = end;
        }
        partial.set(size).await?;
        let mut spool = self.blobs.spool();
        let hash = move || {
            std::io::copy(&mut std::fs::File::open(&path)?, &mut spool)?;
            std::fs::remove_file(&path).map(|()| spool)
        };
        let spool = tokio::task::spawn_blocking(hash).await??;
        Ok(Download { spool, metadata: head.metadata.unwrap_or_default() })
    }

    async fn download_range(
        &self,
        url: &S3Url,
        etag: Option<String>,
        range: std::ops::Range<u64>,
        file: &mut fs::File,
    ) -> Result<()> {
        let get = self.s3.client().await.get_object().bucket(&url.bucket).key(&url.key);
        let get = get.set_if_match(etag).range(format!("bytes={}-{}", range.start, range.end - 1));
        let mut object = get.send().await.map_err(describe_s3_error)?;
        let expected = format!("bytes {}-{}/", range.start, range.end - 1);
        if !object.content_range().is_some_and(|sent| sent.starts_with(&expected)) {
            bail!(Permanent("the store did not answer with the range asked for".to_owned()));
        }
        file.seek(SeekFrom::Start(range.start)).await?;
        while let Some(bytes) = object.body.try_next().await? {
            file.write_all(&bytes).await?;
        }
        file.flush().await?;
        ensure!(file.stream_position().await? == range.end, "the answer was cut off");
        Ok(file.sync_data().await?)
    }
}
