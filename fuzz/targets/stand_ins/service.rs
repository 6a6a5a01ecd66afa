//! Stands in for `bucket::service`.

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Open,
    Resolved,
    Ignored,
}

#[allow(dead_code)]
pub mod history {
    pub type Entry = serde_json::Value;
}
