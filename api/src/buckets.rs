//! `/api/v1/buckets`: the bugs, and what people decide about them.

use crash::{BucketId, BucketStatus, Fix};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

// One bug.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct BucketView {
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: BucketId,
    pub signature: String,
    pub component: String,
    pub owner: Option<String>,
    pub count: i64,
    /// `open`, `resolved` or `ignored`.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub status: BucketStatus,
    pub fixed_in: Option<String>,
    pub note: Option<String>,
    pub ticket: Option<String>,
    /// Its crashes lack symbols, and will move when those arrive.
    pub provisional: bool,
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub merged_into: Option<BucketId>,
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub first_seen: Option<Timestamp>,
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub last_seen: Option<Timestamp>,
    /// When a crash reopened it, unless its status has been set since.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub regressed_at: Option<Timestamp>,
    // An older server sends none of what follows.
    #[serde(default)]
    pub fixes: Vec<Fix>,
    /// How many customers it has hit.
    #[serde(default)]
    pub customers: u32,
    /// For each product, the earliest and the latest version that has it.
    #[serde(default)]
    pub versions: Vec<VersionRange>,
    /// The buckets that are merged into it. Lists leave these out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub merged: Vec<MergedView>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct VersionRange {
    pub product: Option<String>,
    pub first: String,
    pub last: String,
}

// What people had decided about a bucket before it was merged.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct MergedView {
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: BucketId,
    pub signature: String,
    pub fixes: Vec<Fix>,
    pub note: Option<String>,
    pub ticket: Option<String>,
}

/// The query that sorts and narrows a list of buckets.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
#[cfg_attr(feature = "openapi", into_params(parameter_in = Query))]
pub struct Order {
    #[serde(default)]
    #[cfg_attr(feature = "openapi", param(inline))]
    pub sort: Sort,
    /// Only the buckets that are new, regressed or spiking.
    #[cfg_attr(feature = "openapi", param(inline))]
    pub only: Option<Highlight>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Sort {
    /// Largest first.
    #[default]
    Count,
    /// Latest first, like `first_seen`.
    LastSeen,
    FirstSeen,
    Signature,
    Component,
    Customers,
}

/// A reason to look at a bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Highlight {
    New,
    Regressed,
    Spiking,
}

impl Highlight {
    pub const ALL: [Self; 3] = [Self::New, Self::Regressed, Self::Spiking];

    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

// A bucket that may be the same bug as another.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Similar {
    pub bucket: BucketView,
    /// From 0 to 1.
    pub score: f32,
}

// An entry of a bucket's history.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Event {
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub at: Timestamp,
    /// The token's name, or null for the pipeline.
    pub actor: Option<String>,
    pub action: String,
    pub detail: Option<String>,
}

/// An absent field stays as it is, and an empty one is cleared.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Change {
    /// `open`, `resolved` or `ignored`.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub status: Option<BucketStatus>,
    /// A crash from this version or a later one reopens a resolved bucket.
    pub fixed_in: Option<String>,
    /// Takes the place of all fixes. `fixed_in` stands for one in each product that the bucket has.
    pub fixes: Option<Vec<WantedFix>>,
    /// A note or workaround.
    pub note: Option<String>,
    pub ticket: Option<String>,
}

// A fix, as a person gives it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct WantedFix {
    /// It can be left out if the bucket has only one.
    pub product: Option<String>,
    /// A version, or `next` for whichever release follows `after`.
    pub version: String,
    /// By default the product's latest known version.
    pub after: Option<String>,
    /// Ignored, like the two that follow, so that a bucket's `fixes` can be sent back as they are.
    pub state: Option<String>,
    pub crashed_in: Option<String>,
    pub merged_from: Option<String>,
}

impl From<WantedFix> for Fix {
    fn from(WantedFix { product, version, after, .. }: WantedFix) -> Self {
        Self { product, version, after, ..Self::default() }
    }
}

// The request to count one bucket in another.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Merge {
    /// The id of the bucket that is to hold the crashes, or the address of its page.
    pub into: String,
}

// Crashes of one bucket that agree in their cause, their message and their top frames.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct VariantView {
    pub cause: Option<String>,
    /// With `_` for values and names.
    pub message: Option<String>,
    /// The program's own, innermost first.
    pub frames: Vec<String>,
    /// Those among the bucket's latest 200, the latest first.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<String>))]
    pub crashes: Vec<crash::CrashId>,
}

// Which crashes to take out of their bucket.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Split {
    /// Their ids. The crashes that are like them go too, now and later.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<String>))]
    pub crashes: Vec<crash::CrashId>,
    /// The id or address of the bucket to move them to. Without it they get a new one.
    #[serde(default)]
    pub into: Option<String>,
}
