//! `/api/v1/components`, `timeline` and `breakdown`: what the charts show.

use serde::{Deserialize, Serialize};

// A component, and how many of the chosen crashes it has.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Component {
    pub name: String,
    pub count: i64,
    #[serde(default)]
    pub customers: usize,
}

// Crashes in equal steps of time.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Timeline {
    /// When the first step starts, in Unix seconds.
    pub start: i64,
    /// The length of a step in seconds: an hour, a day, or some weeks.
    pub step: i64,
    pub counts: Vec<u32>,
}

// How the chosen crashes divide by each label.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Breakdowns {
    pub product: Breakdown,
    pub version: Breakdown,
    pub os: Breakdown,
    pub customer: Breakdown,
}

// How they divide by one label.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Breakdown {
    /// How many different values are known.
    pub distinct: usize,
    /// The commonest, first.
    pub values: Vec<Share>,
}

// The crashes that have one value of a label.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Share {
    /// Empty for unknown.
    pub value: String,
    pub count: usize,
    /// Of the selected crashes, from 0 to 1.
    pub share: f64,
    /// Of all crashes.
    // That is, of the same products in the same period.
    pub overall_share: f64,
    pub over_represented: bool,
}
