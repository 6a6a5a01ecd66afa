//! `s3://BUCKET/KEY`.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

/// An object, or a prefix of objects.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct S3Url {
    pub bucket: String,
    /// As S3 has it: not percent-encoded, and possibly empty.
    pub key: String,
}

impl S3Url {
    /// The object `name` in this folder.
    pub fn join(&self, name: &str) -> Self {
        let folder = self.key.trim_end_matches('/');
        let key = if folder.is_empty() { name.to_owned() } else { format!("{folder}/{name}") };
        Self { bucket: self.bucket.clone(), key }
    }
}

impl std::str::FromStr for S3Url {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (bucket, key) = text
            .strip_prefix("s3://")
            .map(|rest| rest.split_once('/').unwrap_or((rest, "")))
            .filter(|(bucket, _)| !bucket.is_empty())
            .with_context(|| format!("`{text}` is not of the form s3://BUCKET/PREFIX"))?;
        Ok(Self { bucket: bucket.to_owned(), key: key.to_owned() })
    }
}

impl std::fmt::Display for S3Url {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "s3://{}/{}", self.bucket, self.key)
    }
}

impl TryFrom<String> for S3Url {
    type Error = anyhow::Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<S3Url> for String {
    fn from(url: S3Url) -> Self {
        url.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn joins_with_one_slash() {
        let join = |url: &str| url.parse::<S3Url>().unwrap().join("x").to_string();
        assert_eq!(join("s3://b"), "s3://b/x");
        assert_eq!(join("s3://b/p"), "s3://b/p/x");
        assert_eq!(join("s3://b/p/"), "s3://b/p/x");
        assert!("s3:///p".parse::<S3Url>().is_err());
        assert!("https://b/p".parse::<S3Url>().is_err());
    }
}
