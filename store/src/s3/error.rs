//! S3's failures, sorted by whether waiting helps.

use aws_sdk_s3::error::{ProvideErrorMetadata, SdkError};

#[derive(Debug, thiserror::Error)]
#[error("{text}")]
pub struct S3Error {
    text: String,
    code: String,
    /// Absent when no answer came.
    status: Option<u16>,
    /// The request could not be made with this configuration.
    misconfigured: bool,
}

impl S3Error {
    /// The same request will fail again: no such bucket or key, access denied, a Glacier object.
    pub fn is_refusal(&self) -> bool {
        const PASSING: [&str; 4] = ["RequestTimeout", "ExpiredToken", "NoSuchUpload", "SlowDown"];
        let refused =
            |status| matches!(status, 300..=499 | 501) && !matches!(status, 408 | 409 | 412 | 429);
        self.misconfigured || (self.status.is_some_and(refused) && !PASSING.contains(&&*self.code))
    }

    pub fn is_missing_key(&self) -> bool {
        self.status == Some(404) && self.code != "NoSuchBucket"
    }

    pub fn is_throttling(&self) -> bool {
        matches!(self.status, Some(429 | 503))
    }
}

/// An [`S3Error`] with the service's own code and message, which the SDK's `Display` leaves out.
pub fn describe_s3_error<E>(error: SdkError<E>) -> anyhow::Error
where
    E: ProvideErrorMetadata + std::error::Error + Send + Sync + 'static,
{
    let status = error.raw_response().map(|response| response.status().as_u16());
    let code = error.code().unwrap_or_default().to_owned();
    let mut misconfigured = matches!(error, SdkError::ConstructionFailure(_));
    let mut text = match (code.as_str(), error.message(), status) {
        ("InvalidObjectState", ..) => {
            format!("{code}: the object is in Glacier; restore it in S3 and try again")
        }
        ("", _, Some(status @ 300..)) => format!("S3 answered with status {status}"),
        ("", ..) => format!("{:#}", anyhow::Error::from(error)),
        (_, Some(message), _) => format!("{code}: {message}"),
        (_, None, _) => code.clone(),
    };
    // The SDK's type for this is in a crate that it does not export.
    if text.contains("no credentials found in chain") {
        text = "the server has no AWS credentials; set AWS_ACCESS_KEY_ID and \
            AWS_SECRET_ACCESS_KEY where it runs"
            .to_owned();
        misconfigured = true;
    }
    S3Error { text, code, status, misconfigured }.into()
}
