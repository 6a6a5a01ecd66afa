//! What the lines of each table hold. Of two lines with one id, that of the later segment counts.

use anyhow::Result;
use bucket::service::{Status, history};
use crash::{BlobHash, BucketId, Channel, Crash, CrashId, Upload, UploadId, UploadState};
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Table;

pub trait Line: Serialize + DeserializeOwned + Send + Sync {
    const TABLE: Table;

    fn id(&self) -> &str;

    /// Decides the partition.
    fn time(&self) -> Timestamp;
}

/// What every line has.
#[derive(Clone, Debug, Deserialize)]
pub struct Stamp {
    pub id: String,
    pub segment: u64,
    /// Equal digests mean that there is nothing new to write.
    pub digest: String,
}

pub fn digest(state: &impl Serialize) -> Result<String> {
    Ok(blake3::hash(&serde_json::to_vec(state)?).to_hex()[..16].to_owned())
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CrashLine {
    #[serde(flatten)]
    pub crash: Crash,
    pub bucket: BucketLabel,
    pub signature_key: BucketId,
    pub revision: i64,
    pub named_frames: i64,
    pub occurred_at: Timestamp,
    pub received_at: Timestamp,
    pub case: Option<String>,
    pub upload: UploadLabel,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BucketLabel {
    pub id: BucketId,
    pub signature: String,
    pub component: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UploadLabel {
    pub id: UploadId,
    pub name: String,
    pub blob: BlobHash,
    pub size: u64,
    pub channel: Channel,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UploadLine {
    #[serde(flatten)]
    pub upload: Upload,
    pub revision: i64,
    pub state: UploadState,
    pub error: Option<String>,
    pub crashes: Vec<CrashId>,
}

/// Without counts, which follow from the crashes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BucketLine {
    #[serde(flatten)]
    pub label: BucketLabel,
    pub owner: Option<String>,
    pub provisional: bool,
    pub created_at: Timestamp,
    pub status: Status,
    pub fixed_in: Option<String>,
    pub note: Option<String>,
    pub ticket: Option<String>,
    pub merged_into: Option<BucketId>,
    pub triaged_at: Option<Timestamp>,
    pub regressed_at: Option<Timestamp>,
    pub signatures: Vec<SignatureLine>,
    pub history: Vec<history::Entry>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SignatureLine {
    pub key: BucketId,
    pub signature: String,
    pub version: i64,
    /// As text, since only the grouping of that `version` knows its shape.
    pub features: String,
    pub score: Option<f64>,
}

/// A symbol file or binary, which is among the originals.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SymbolsLine {
    pub id: String,
    pub blob: BlobHash,
    pub size: u64,
    pub name: String,
    pub product: Option<String>,
    pub version: Option<String>,
    pub added_at: Timestamp,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RulesLine {
    pub id: String,
    pub version: i64,
    pub text: String,
    pub created_at: Timestamp,
    pub actor: Option<String>,
}

macro_rules! impl_line {
    ($type:ty, $table:ident, $($id:ident).+, $($time:ident).+) => {
        impl Line for $type {
            const TABLE: Table = Table::$table;

            fn id(&self) -> &str {
                self.$($id).+.as_str()
            }

            fn time(&self) -> Timestamp {
                self.$($time).+
            }
        }
    };
}

impl_line!(CrashLine, Crashes, crash.id, occurred_at);
impl_line!(UploadLine, Uploads, upload.id, upload.received_at);
impl_line!(BucketLine, Buckets, label.id, created_at);
impl_line!(SymbolsLine, Symbols, id, added_at);
impl_line!(RulesLine, Rules, id, created_at);
