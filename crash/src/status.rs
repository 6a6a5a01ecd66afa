//! Where a bucket or a job stands, as both the records and the API say it.

use serde::{Deserialize, Serialize};
use strum::{EnumString, IntoStaticStr};

/// What people have decided about a bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, EnumString, IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum BucketStatus {
    Open,
    Resolved,
    Ignored,
}

impl BucketStatus {
    pub const ALL: [Self; 3] = [Self::Open, Self::Resolved, Self::Ignored];

    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

/// How far a job, such as an export, has come.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, EnumString, IntoStaticStr,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum JobState {
    #[default]
    Running,
    Paused,
    /// It went through everything, though single objects may have failed.
    Done,
    Failed,
    Cancelled,
}

impl JobState {
    pub fn as_str(self) -> &'static str {
        self.into()
    }

    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Running | Self::Paused)
    }
}
