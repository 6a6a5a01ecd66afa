//! Listing a prefix.

use anyhow::{Context, Result};
use aws_sdk_s3::types::EncodingType;
use percent_encoding::percent_decode_str;

use super::{S3, S3Url, describe_s3_error};

#[derive(Clone, Debug)]
pub struct Listed {
    pub url: S3Url,
    pub size: u64,
    /// An opaque version, not a checksum.
    pub etag: String,
}

impl S3 {
    /// One page, and the token for the next if there is one.
    pub async fn list(
        &self,
        prefix: &S3Url,
        token: Option<String>,
    ) -> Result<(Vec<Listed>, Option<String>)> {
        self.list_at_most(prefix, token, 1000).await
    }

    /// Whether any key starts with `prefix`.
    pub async fn has_any(&self, prefix: &S3Url) -> Result<bool> {
        let (objects, next) = self.list_at_most(prefix, None, 1).await?;
        Ok(!objects.is_empty() || next.is_some())
    }

    async fn list_at_most(
        &self,
        prefix: &S3Url,
        token: Option<String>,
        most: i32,
    ) -> Result<(Vec<Listed>, Option<String>)> {
        let list = self.client().await.list_objects_v2().bucket(&prefix.bucket).prefix(&prefix.key);
        // XML cannot carry every character that a key can.
        let list = list.encoding_type(EncodingType::Url).max_keys(most);
        let page = Box::pin(list.set_continuation_token(token).send()).await;
        let page =
            page.map_err(describe_s3_error).with_context(|| format!("cannot list {prefix}"))?;
        let encoded = page.encoding_type.is_some();
        let objects = page.contents.unwrap_or_default().into_iter().map(|object| {
            let key = object.key.unwrap_or_default();
            let key = if encoded { decode(&key) } else { key };
            Listed {
                url: S3Url { bucket: prefix.bucket.clone(), key },
                size: object.size.and_then(|size| size.try_into().ok()).unwrap_or(0),
                etag: object.e_tag.unwrap_or_default(),
            }
        });
        let more = page.is_truncated == Some(true);
        Ok((objects.collect(), page.next_continuation_token.filter(|_| more)))
    }
}

/// S3 writes a space as `+`, and a plus as `%2B`.
fn decode(key: &str) -> String {
    percent_decode_str(&key.replace('+', " ")).decode_utf8_lossy().into_owned()
}
