//! Errors as the API gives them: `{"error": "..."}` with a fitting status.

use api::ErrorBody;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use bucket::service::Refused;
use crash::BadModuleBase;
use ingest::TooLarge;
use records::identity::NotParted;
use symbolicate::service::Unusable;

use crate::server::Stalled;

#[derive(Clone, Debug)]
pub struct ApiError {
    pub status: StatusCode,
    /// What is wrong and what to do.
    pub message: String,
}

pub type ApiResult<T> = Result<T, ApiError>;

impl ApiError {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, message)
    }
}

impl From<anyhow::Error> for ApiError {
    fn from(error: anyhow::Error) -> Self {
        if let Some(refused) = error.downcast_ref::<Refused>() {
            return match refused {
                Refused::NoSuchBucket(_) | Refused::NoSuchRelease(_) => {
                    Self::not_found(refused.to_string())
                }
                Refused::Invalid(_) => Self::bad_request(refused.to_string()),
            };
        }
        if let Some(refused) = error.downcast_ref::<NotParted>() {
            return match refused {
                NotParted::NoSuchReport => Self::not_found(refused.to_string()),
                NotParted::Alone => Self::new(StatusCode::CONFLICT, refused.to_string()),
            };
        }
        if let Some(too_large) = error.downcast_ref::<TooLarge>() {
            return Self::new(StatusCode::PAYLOAD_TOO_LARGE, too_large.to_string());
        }
        if let Some(stalled) = error.chain().find(|cause| cause.is::<Stalled>()) {
            return Self::new(StatusCode::REQUEST_TIMEOUT, stalled.to_string());
        }
        if error.is::<Unusable>() {
            return Self::bad_request(error.to_string());
        }
        if error.is::<axum::Error>() {
            return Self::bad_request(format!("the request's body was cut short: {error}"));
        }
        tracing::error!("a request failed: {error:#}");
        if store::is_disk_full(&error) {
            let message = "the server's disk is full and nothing was stored; send this again later";
            return Self::new(StatusCode::INSUFFICIENT_STORAGE, message);
        }
        Self::new(StatusCode::SERVICE_UNAVAILABLE, format!("{error:#}; try again later"))
    }
}

impl From<BadModuleBase> for ApiError {
    fn from(error: BadModuleBase) -> Self {
        Self::bad_request(error.to_string())
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let body = Json(ErrorBody { error: self.message.clone() });
        // The extension lets a browser be shown a page in its place.
        (self.status, Extension(self), body).into_response()
    }
}
