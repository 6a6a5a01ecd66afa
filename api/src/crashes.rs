//! `/api/v1/crashes`: single crashes, and why each is in its bucket.

use crash::{BucketId, Crash, CrashId, MissingSymbols, UploadId, Verdict};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// A line of `stackhasher analyze --json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct CrashView {
    #[serde(flatten)]
    #[cfg_attr(feature = "openapi", schema(value_type = Object))]
    pub crash: Crash,
    pub bucket: BucketLabel,
    /// Only a server has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub verdict: Option<Verdict>,
}

/// The query that says who a crash's verdict is for.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
#[cfg_attr(feature = "openapi", into_params(parameter_in = Query))]
pub struct Sender {
    /// The verdict is for the sender of this upload, where several have sent the crash.
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    pub upload: Option<UploadId>,
}

/// The part of a [`CrashView`] that a verdict needs. It leaves out the stacks and modules, in which
/// a newer server may use values that this release does not know.
#[derive(Clone, Debug, Deserialize)]
pub struct CrashOutline {
    pub id: CrashId,
    pub reason: Option<String>,
    pub diagnosis: Option<DiagnosisOutline>,
    #[serde(default)]
    pub missing_symbols: Vec<MissingSymbols>,
    pub bucket: BucketLabel,
    /// An older server sends none.
    pub verdict: Option<Verdict>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct DiagnosisOutline {
    pub summary: String,
}

// The bucket that a crash is in.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct BucketLabel {
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: BucketId,
    pub signature: String,
    pub component: String,
}

// A crash in a list.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct CrashSummary {
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: CrashId,
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub bucket_id: BucketId,
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub upload_id: UploadId,
    /// The time of the crash if known, else of receipt.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub occurred_at: Timestamp,
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub received_at: Timestamp,
    pub product: Option<String>,
    pub version: Option<String>,
    pub os: Option<String>,
    pub customer: Option<String>,
    pub case: Option<String>,
    /// `crash`, `hang` or `handled`.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub kind: Option<crash::Kind>,
    pub reason: Option<String>,
    pub message: Option<String>,
}

// How a crash got its signature and its bucket.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ExplanationView {
    /// `frames` says of each frame whether it is in the signature, or which rule skipped it.
    /// `notes` and `component` are sentences.
    #[serde(flatten)]
    #[cfg_attr(feature = "openapi", schema(value_type = Object))]
    pub explanation: Explanation,
    pub link: Link,
}

/// How a crash got its signature and its component.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Explanation {
    /// One for each of the crash's `frames`.
    pub frames: Vec<FrameUse>,
    /// Sentences on the special cases that apply.
    pub notes: Vec<String>,
    /// A sentence on why the crash has its component.
    pub component: String,
}

/// What became of a frame.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "use", rename_all = "snake_case")]
pub enum FrameUse {
    /// It is in the signature.
    Signature,
    Skipped {
        rule: String,
    },
    /// No rule skips it, but the signature was complete without it.
    Unused,
}

/// Why a crash is in its bucket.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Link {
    /// The crash's own signature, which need not be the bucket's.
    pub signature: String,
    /// From 0 to 1, if likeness linked that signature to a bucket.
    pub similarity: Option<f64>,
    /// Whether a merge brought it here.
    pub merged: bool,
    /// The same, in a sentence.
    pub reason: String,
}

/// One account of a crash, inside an upload.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ReportView {
    /// The id that it would have as a crash of its own. Copies of one file share it.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: CrashId,
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub upload_id: UploadId,
    /// The upload's name, and the file's path inside it.
    pub source: String,
    /// Absent for a dump that an earlier release stored.
    pub format: Option<String>,
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub received_at: Timestamp,
    pub customer: Option<String>,
    pub case: Option<String>,
    /// The path at which its file can be downloaded.
    pub original: String,
}

/// The two crashes that were one. Each is there once its uploads have been processed again.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Parted {
    /// The crash of the report that was parted.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub parted: CrashId,
    /// The crash of the other reports.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub rest: CrashId,
}
