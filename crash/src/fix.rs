//! Where a bug is fixed, and what a crash's sender is told, as the records and the API say it.

use serde::{Deserialize, Serialize};

/// The version in which a bug is fixed, for one product and one of its branches.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Fix {
    /// Null for crashes that name no product.
    #[serde(default)]
    pub product: Option<String>,
    /// A version, or `next` for whichever release follows `after`.
    pub version: String,
    /// The last version without a fix in the `next` release.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub after: Option<String>,
    #[serde(default, skip_serializing_if = "FixState::holds")]
    #[cfg_attr(feature = "openapi", schema(inline))]
    pub state: FixState,
    /// The version that crashed in spite of it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub crashed_in: Option<String>,
    /// The id of the merged bucket that it came with.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub merged_from: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum FixState {
    #[default]
    Holds,
    /// A version that should have it has crashed.
    Failed,
    /// A person has reopened the bucket.
    Withdrawn,
    /// It did not hold, and there is a later one.
    Replaced,
}

impl FixState {
    pub fn holds(&self) -> bool {
        *self == Self::Holds
    }
}

impl Fix {
    pub const NEXT: &str = "next";

    pub fn new(product: Option<&str>, version: &str) -> Self {
        Self { product: product.map(Into::into), version: version.to_owned(), ..Self::default() }
    }

    /// Its version in words, without the product.
    pub fn place(&self) -> String {
        match &self.after {
            Some(after) => format!("the release after {after}"),
            None => self.version.clone(),
        }
    }
}

impl std::fmt::Display for Fix {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (&self.product, &self.after) {
            (Some(product), Some(after)) => write!(f, "the release after {product} {after}"),
            (Some(product), None) => write!(f, "{product} {}", self.version),
            (None, _) => f.write_str(&self.place()),
        }
    }
}

/// What to tell the sender of a crash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Answer {
    New,
    Known,
    /// An upgrade cures it.
    Fixed,
    /// This version should have the fix.
    Regressed,
    Unsure,
}

impl Answer {
    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

/// Whether a crash is a known problem, and what its sender can do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Verdict {
    #[cfg_attr(feature = "openapi", schema(inline))]
    pub answer: Answer,
    /// The earliest version that cures it, if the answer is `fixed` and that version is known.
    pub upgrade_to: Option<String>,
    /// A few words, such as `Known problem, fixed in 4.3.0`.
    pub headline: String,
    /// Sentences on what to do or to send.
    pub advice: Vec<String>,
    /// Sentences on why the answer may be wrong or is incomplete.
    pub doubts: Vec<String>,
    /// Without other customers' names.
    pub workarounds: Vec<String>,
    /// Plain text that can be sent to the customer.
    pub summary: String,
}
