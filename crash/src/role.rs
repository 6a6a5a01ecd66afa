//! What the holder of a token may do.

use serde::{Deserialize, Serialize};
use strum::{EnumString, IntoStaticStr};

/// What a token may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, EnumString, IntoStaticStr)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", parse_err_ty = UnknownRole, parse_err_fn = unknown)]
pub enum Role {
    /// Sends crashes and reads nothing, since it ships inside applications.
    Submit,
    /// Sees stacks and counts.
    Read,
    /// Also uploads, edits, and downloads originals.
    Triage,
    /// Also runs jobs and manages tokens.
    Admin,
}

#[derive(Debug, thiserror::Error)]
#[error("the roles are submit, read, triage and admin")]
pub struct UnknownRole;

fn unknown(_: &str) -> UnknownRole {
    UnknownRole
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Submit, Self::Read, Self::Triage, Self::Admin];

    pub fn as_str(self) -> &'static str {
        self.into()
    }

    /// Whether this role may do what `other` may.
    pub fn includes(self, other: Self) -> bool {
        match self {
            Self::Submit | Self::Read => self == other,
            Self::Triage => other != Self::Admin,
            Self::Admin => true,
        }
    }
}
