//! Stands in for the errors of the `web` and `ingest` crates.

#[derive(Debug, thiserror::Error)]
#[error("{what} is over {limit}")]
pub struct TooLarge {
    pub what: String,
    pub limit: bytesize::ByteSize,
}

pub mod server {
    #[derive(Debug, thiserror::Error)]
    #[error("stalled")]
    pub enum Stalled {}
}

pub mod error {
    pub type ApiResult<T> = Result<T, ApiError>;

    pub struct ApiError;

    impl ApiError {
        pub fn new(_: axum::http::StatusCode, _: impl Into<String>) -> Self {
            Self
        }

        pub fn bad_request(_: impl Into<String>) -> Self {
            Self
        }
    }

    impl From<anyhow::Error> for ApiError {
        fn from(_: anyhow::Error) -> Self {
            Self
        }
    }
}
