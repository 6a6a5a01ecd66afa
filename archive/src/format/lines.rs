//! What the lines of each table hold. Of two lines with one id, that of the later segment counts.

use anyhow::Result;
use crash::{
    BlobHash, BucketId, BucketStatus, Channel, Crash, CrashId, Fix, Upload, UploadId, UploadState,
};
use jiff::Timestamp;
use records::archives::Placed;
use records::buckets::history;
use records::corrections::Correction;
use records::reports::{Details, Report};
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
    pub named_frames: u64,
    pub occurred_at: Timestamp,
    pub received_at: Timestamp,
    pub case: Option<String>,
    pub upload: UploadLabel,
}

impl CrashLine {
    /// That of the crash's line. The revision stands for the document, which need not be read.
    pub fn digest_of(placed: &Placed) -> Result<String> {
        let row = &placed.row;
        let state = (row.revision, &row.upload_id, &row.signature_key, BucketLabel::of(placed));
        // Archives of earlier releases have the shorter digest, which must not look like a change.
        let is_as_sent = row.sent_as.0.is_empty() && !placed.is_corrected;
        if is_as_sent { digest(&state) } else { digest(&(state, row.labels())) }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BucketLabel {
    pub id: BucketId,
    pub signature: String,
    pub component: String,
}

impl BucketLabel {
    pub fn of(Placed { row, signature, component, .. }: &Placed) -> Self {
        Self {
            id: row.bucket_id.clone(),
            signature: signature.clone(),
            component: component.clone(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UploadLabel {
    pub id: UploadId,
    pub name: String,
    pub blob: BlobHash,
    pub size: u64,
    pub channel: Channel,
}

impl UploadLabel {
    pub fn of(Upload { id, blob, size, channel, fields, .. }: &Upload) -> Self {
        Self {
            id: id.clone(),
            name: fields.name.clone(),
            blob: blob.clone(),
            size: *size,
            channel: *channel,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UploadLine {
    #[serde(flatten)]
    pub upload: Upload,
    pub revision: i64,
    pub state: UploadState,
    pub error: Option<String>,
    pub crashes: Vec<CrashId>,
    /// One for each of `crashes`, or none if there is nothing to say of any.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reports: Vec<Details>,
    /// The changes of its labels, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub history: Vec<Correction>,
}

impl UploadLine {
    pub fn reports(&self) -> Vec<Report> {
        let details = self.reports.iter().cloned().chain(std::iter::repeat_with(Details::default));
        let both = self.crashes.iter().cloned().zip(details);
        both.map(|(crash_id, details)| Report { crash_id, details }).collect()
    }
}

/// Without counts, which follow from the crashes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BucketLine {
    #[serde(flatten)]
    pub label: BucketLabel,
    pub owner: Option<String>,
    pub provisional: bool,
    pub created_at: Timestamp,
    pub status: BucketStatus,
    pub fixed_in: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fixes: Vec<Fix>,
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
    /// What it can be found by. Where this is empty, its crashes tell.
    #[serde(default)]
    pub frames: String,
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
