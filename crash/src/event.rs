//! What travels on the streams: small pointers to rows, safe to receive twice or out of order.

use serde::{Deserialize, Serialize};

use crate::{BucketId, UploadId};

/// On `uploads`: this revision of an upload is to be analysed. On `stacks`: it has been.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UploadEvent {
    pub upload: UploadId,
    /// Starts at 1, and grows each time the upload is to be worked again.
    pub revision: i64,
}

/// On `processed`: something changed that an archive has to hold. Readers take its current state.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Processed {
    /// An upload was finished or failed, or one of its crashes moved to another bucket.
    Upload { upload: UploadId },
    /// A bucket was triaged, merged or unmerged.
    Bucket { bucket: BucketId },
}
