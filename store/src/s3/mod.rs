//! Whole objects to and from S3, in bounded memory.

mod client;
mod error;
mod list;
mod multipart;
mod url;

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use aws_sdk_s3::Client;
use aws_sdk_s3::error::ProvideErrorMetadata;
use aws_sdk_s3::types::StorageClass;
pub use client::S3Settings;
pub use error::{S3Error, describe_s3_error};
pub use list::Listed;
use multipart::Multipart;
use tokio::sync::OnceCell;
pub use url::S3Url;

use crate::Spool;

/// The S3 client. It is set up on first use, so a server without S3 never touches the SDK.
#[derive(Clone, Default)]
pub struct S3 {
    settings: S3Settings,
    client: Arc<OnceCell<Client>>,
}

impl S3 {
    pub fn new(settings: S3Settings) -> Self {
        Self { settings, client: Arc::default() }
    }

    pub async fn client(&self) -> &Client {
        self.client.get_or_init(|| Box::pin(client::connect(&self.settings))).await
    }

    /// Uploads a file, in parts if it is large. A failed upload is aborted, so that its parts are
    /// not billed for ever.
    pub async fn upload(
        &self,
        url: &S3Url,
        path: &Path,
        class: Option<StorageClass>,
    ) -> Result<()> {
        let client = self.client().await;
        let size = tokio::fs::metadata(path).await?.len();
        let upload = async {
            if size > multipart::PART_BYTES {
                let upload = Multipart::begin(client, url, class).await?;
                let outcome = upload.complete(path, size, |_| std::future::ready(Ok(()))).await;
                if outcome.is_err() {
                    upload.abort().await.ok();
                }
                return outcome;
            }
            let put = client.put_object().bucket(&url.bucket).key(&url.key);
            let put = put.set_storage_class(class).body(tokio::fs::read(path).await?.into());
            put.send().await.map(drop).map_err(describe_s3_error)
        };
        Box::pin(upload).await.with_context(|| format!("cannot write {url}"))
    }

    /// Keeps the parts of a failed upload, and sends only the rest the next time.
    pub(crate) async fn upload_resuming<F: Future<Output = Result<()>>>(
        &self,
        url: &S3Url,
        path: &Path,
        class: Option<StorageClass>,
        progress: impl Fn(u64) -> F,
    ) -> Result<()> {
        let size = tokio::fs::metadata(path).await?.len();
        if size <= multipart::PART_BYTES {
            return self.upload(url, path, class).await;
        }
        let upload = async {
            let upload = Multipart::resume(self.client().await, url, class).await?;
            upload.complete(path, size, progress).await
        };
        Box::pin(upload).await.with_context(|| format!("cannot write {url}"))
    }

    /// Gives up the multipart uploads under a prefix.
    pub async fn abort_uploads(&self, prefix: &S3Url) -> Result<()> {
        let abort = async {
            for upload in Multipart::unfinished(self.client().await, prefix).await? {
                upload.abort().await?;
            }
            anyhow::Ok(())
        };
        Box::pin(abort).await.with_context(|| format!("cannot abort the uploads to {prefix}"))
    }

    /// Gives false if there is no such object.
    pub async fn download(&self, url: &S3Url, into: &mut Spool) -> Result<bool> {
        let download = async {
            let get = self.client().await.get_object().bucket(&url.bucket).key(&url.key);
            let mut body = match get.send().await {
                Ok(object) => object.body,
                Err(error) if error.code() == Some("NoSuchKey") => return Ok(false),
                Err(error) => return Err(describe_s3_error(error)),
            };
            while let Some(bytes) = body.try_next().await? {
                into.append(&bytes).await?;
            }
            Ok(true)
        };
        Box::pin(download).await.with_context(|| format!("cannot read {url}"))
    }

    pub async fn exists(&self, url: &S3Url) -> Result<bool> {
        let head = self.client().await.head_object().bucket(&url.bucket).key(&url.key);
        match Box::pin(head.send()).await {
            Ok(_) => Ok(true),
            Err(error) if error.as_service_error().is_some_and(|e| e.is_not_found()) => Ok(false),
            Err(error) => Err(describe_s3_error(error).context(format!("cannot look for {url}"))),
        }
    }

    pub async fn delete(&self, url: &S3Url) -> Result<()> {
        let delete = self.client().await.delete_object().bucket(&url.bucket).key(&url.key);
        let outcome = Box::pin(delete.send()).await.map(drop).map_err(describe_s3_error);
        outcome.with_context(|| format!("cannot delete {url}"))
    }

    pub async fn check_bucket(&self, url: &S3Url) -> Result<()> {
        let head = self.client().await.head_bucket().bucket(&url.bucket);
        let outcome = Box::pin(head.send()).await.map(drop).map_err(describe_s3_error);
        outcome.with_context(|| format!("cannot reach the bucket {}", url.bucket))
    }
}
