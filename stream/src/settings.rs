//! The `[pravega]` section of the configuration.

use std::path::PathBuf;

use serde::Deserialize;

/// How to reach a Pravega cluster, and how its streams scale.
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PravegaSettings {
    pub scale_by: ScaleBy,
    /// Events or KB a second for each segment, above which it is split.
    pub target_rate: u16,
    /// Into how many segments one is split.
    pub scale_factor: u8,
    /// The most workers that can share a stream until it scales.
    pub min_segments: u16,
    /// A PEM file of the certificates to trust. Setting it turns TLS on.
    pub tls_certificates: Option<PathBuf>,
    /// With `password`, turns Basic authentication on.
    pub username: Option<String>,
    pub password: Option<String>,
    /// A `keycloak.json`, in place of a name and password.
    pub keycloak: Option<PathBuf>,
}

/// What makes Pravega split or merge a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ScaleBy {
    Fixed,
    EventRate,
    DataRate,
}

impl Default for PravegaSettings {
    fn default() -> Self {
        Self {
            scale_by: ScaleBy::Fixed,
            target_rate: 1000,
            scale_factor: 2,
            min_segments: 8,
            tls_certificates: None,
            username: None,
            password: None,
            keycloak: None,
        }
    }
}
