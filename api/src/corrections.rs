//! `PATCH /api/v1/uploads/{id}` and `customers/rename`: putting labels right.

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize};

/// What an upload's sender said, or what that has been corrected to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct UploadLabels {
    pub customer: Option<String>,
    pub case: Option<String>,
    pub product: Option<String>,
    pub version: Option<String>,
}

impl UploadLabels {
    /// Each with its name.
    pub fn named(&self) -> [(&'static str, Option<&str>); 4] {
        let Self { customer, case, product, version } = self;
        [("customer", customer), ("case", case), ("product", product), ("version", version)]
            .map(|(name, value)| (name, value.as_deref()))
    }
}

/// A change of labels. An absent field stays as it is, and an empty one or null is cleared.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, deny_unknown_fields)]
pub struct LabelChange {
    #[serde(deserialize_with = "null_as_empty", skip_serializing_if = "Option::is_none")]
    pub customer: Option<String>,
    #[serde(deserialize_with = "null_as_empty", skip_serializing_if = "Option::is_none")]
    pub case: Option<String>,
    #[serde(deserialize_with = "null_as_empty", skip_serializing_if = "Option::is_none")]
    pub product: Option<String>,
    #[serde(deserialize_with = "null_as_empty", skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
}

fn null_as_empty<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    Ok(Some(Option::deserialize(deserializer)?.unwrap_or_default()))
}

/// One entry of an upload's history.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct CorrectionView {
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub at: Timestamp,
    /// The name of a token, or `import`.
    pub actor: String,
    pub before: UploadLabels,
    pub after: UploadLabels,
}

/// A customer's new name. If another customer has it, the two become one.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Rename {
    pub from: String,
    pub to: String,
}

/// How far a renaming has got.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Renamed {
    /// The uploads that this request changed.
    pub renamed: u64,
    /// Those that still have the old name. Send the request again until this is 0.
    pub remaining: u64,
}
