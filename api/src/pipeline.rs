//! `/api/v1/status`, `stages` and `failures`: how the work is going.

use crash::UploadId;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

// The installation's totals.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Status {
    pub uploads: i64,
    pub crashes: i64,
    pub buckets: i64,
    pub failed: i64,
    /// 0 only when every accepted upload, and all rework caused by accepted symbols, is finished.
    pub pending: i64,
}

// How far one stage is behind.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Stage {
    pub name: String,
    /// Uploads that it has yet to finish.
    pub waiting: u64,
    /// How long ago the oldest of them arrived.
    pub lag_seconds: f64,
}

// An upload that gave no crash.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Failure {
    /// The upload's id.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: UploadId,
    pub name: String,
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub received_at: Timestamp,
    pub error: Option<String>,
}
