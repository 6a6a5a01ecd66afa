//! `/api/v1/releases`: the versions of each product, and how one differs from another.

use crash::BucketId;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// The query that narrows the list of releases.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
#[cfg_attr(feature = "openapi", into_params(parameter_in = Query))]
pub struct ProductChoice {
    pub product: Option<String>,
}

// A version of a product that has crashed, or that symbols were sent for.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ReleaseView {
    pub product: Option<String>,
    pub version: String,
    pub crashes: u64,
    pub buckets: u64,
    pub customers: u64,
    /// How long it has been crashing.
    pub days: f64,
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub first_seen: Option<Timestamp>,
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub last_seen: Option<Timestamp>,
    pub has_symbols: bool,
}

/// The query that names two releases.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
#[cfg_attr(feature = "openapi", into_params(parameter_in = Query))]
pub struct CompareParams {
    /// Leave it out for the crashes that name no product.
    pub product: Option<String>,
    pub version: String,
    /// By default the latest earlier version that had crashed before this one did.
    pub base: Option<String>,
}

// How a release differs from its base.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Comparison {
    /// Null if there is no earlier release.
    pub base: Option<ReleaseView>,
    pub version: ReleaseView,
    /// What the rates are per: `customer-day`, or `day` where customers are not known.
    pub unit: String,
    /// The buckets of either release. Those that changed come first.
    pub items: Vec<BucketChange>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct BucketChange {
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: BucketId,
    pub signature: String,
    pub component: String,
    /// `new`, `gone`, `grew`, `shrank`, or `steady`, which includes too few crashes to tell.
    pub change: String,
    pub base_count: u64,
    pub count: u64,
    pub base_rate: f64,
    pub rate: f64,
    /// In the later release.
    pub customers: u64,
}
