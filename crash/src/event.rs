//! What travels on the streams: small pointers to rows, safe to receive twice or out of order.

use serde::{Deserialize, Serialize};

use crate::{BucketId, Channel, Upload, UploadId};

/// The stream of [`Processed`] events.
pub const PROCESSED: &str = "processed";

/// Work is split into lanes with streams of their own, so that a flood or a huge file never
/// stands between a person and their answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Lane {
    Interactive,
    /// Files that take seconds each.
    Large,
    /// Call-home reports, imports and rework.
    Bulk,
}

impl Lane {
    pub const ALL: [Self; 3] = [Self::Interactive, Self::Large, Self::Bulk];
    const LARGE_BYTES: u64 = 64 << 20;

    /// The lane of an upload's first revision.
    pub fn of(upload: &Upload) -> Self {
        match upload.channel {
            Channel::Upload if upload.size >= Self::LARGE_BYTES => Self::Large,
            Channel::Upload => Self::Interactive,
            Channel::CallHome | Channel::Import => Self::Bulk,
        }
    }

    /// The stream into the symbolicate stage.
    pub fn uploads(self) -> &'static str {
        match self {
            Self::Interactive => "uploads",
            Self::Large => "uploads-large",
            Self::Bulk => "uploads-bulk",
        }
    }

    /// The stream into the bucket stage, where a file's size no longer matters.
    pub fn stacks(self) -> &'static str {
        match self {
            Self::Interactive | Self::Large => "stacks",
            Self::Bulk => "stacks-bulk",
        }
    }
}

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
