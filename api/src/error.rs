//! Why a request failed, and whether another try could help.

use serde::{Deserialize, Serialize};

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// The body of every answer that is not a success.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ErrorBody {
    /// What is wrong and what to do.
    pub error: String,
}

/// What can go wrong in a [`Client`](crate::Client).
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the server `{server}` is not a URL")]
    BadUrl { server: String, source: Box<dyn std::error::Error + Send + Sync> },
    /// No HTTP client could be made, as when the system has no certificates.
    #[error(transparent)]
    Setup(reqwest::Error),
    #[error("cannot reach {server}; start `stackhasher serve`, or give --server")]
    Unreachable { server: String, source: reqwest::Error },
    /// The server answered with this HTTP status, and said no.
    #[error("the server answered {status}: {message}")]
    Rejected { status: u16, message: String },
    /// The answer broke off, or is not the JSON that was expected.
    #[error("{server} does not answer like stackhasher")]
    BadAnswer { server: String, source: reqwest::Error },
    /// The file to be sent cannot be read.
    #[error(transparent)]
    File(#[from] std::io::Error),
    #[error("the file changed while it was being sent")]
    FileChanged,
}

/// What an [`Error`] means for the next try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// The server is unreachable, busy or broken, which may pass.
    Outage,
    /// The token or the address is wrong, so every request will fail until someone mends that.
    Denied,
    /// This request will never succeed, though others may.
    Permanent,
}

impl Error {
    /// What this means for the next try.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Unreachable { .. }
            | Self::BadAnswer { .. }
            | Self::Rejected { status: 408 | 429 | 500.., .. } => ErrorKind::Outage,
            Self::Rejected { status: 400 | 410 | 413..=415 | 422, .. }
            | Self::File(_)
            | Self::FileChanged => ErrorKind::Permanent,
            Self::Rejected { .. } | Self::BadUrl { .. } | Self::Setup(_) => ErrorKind::Denied,
        }
    }
}
