//! What a job is to do. The server stores this JSON, so no field may be renamed or removed.

use serde::{Deserialize, Serialize};

/// A job's kind and parameters.
///
/// A client sends each `s3://BUCKET/PREFIX` as text. The server reads it into a `Url` type of its
/// own, which checks it and gives it one spelling.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(tag = "kind", rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Task<Url = String> {
    Import(Import<Url>),
    Export(Export<Url>),
    Restore(Restore<Url>),
    Retention(Retention),
    Erase(Erase),
    Rebucket(Rebucket),
}

impl<Url> Task<Url> {
    /// The `kind` in its JSON.
    pub fn kind(&self) -> &'static str {
        self.into()
    }
}

/// The parameters of an import.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Import<Url = String> {
    pub url: Url,
    /// Such as `{customer}/{product}/{version}/`, matched below the prefix.
    pub pattern: Option<String>,
    /// These four hold where neither the key nor the metadata says otherwise.
    pub product: Option<String>,
    pub version: Option<String>,
    pub customer: Option<String>,
    pub case: Option<String>,
    /// Keeps watching the prefix, with this long between passes.
    pub every_seconds: Option<u64>,
    /// How many objects to download at once.
    pub concurrency: Option<usize>,
}

/// The parameters of an export.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Export<Url = String> {
    pub url: Url,
    /// Keeps exporting, with this long between segments.
    pub every_seconds: Option<u64>,
    /// For the originals. The lines stay where they can be queried.
    pub storage_class: Option<String>,
}

/// The parameters of a restore.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Restore<Url = String> {
    pub url: Url,
    /// Leaves the originals in the archive, to be fetched when they are needed.
    #[serde(default)]
    pub warm: bool,
    /// Only reads and checks every object.
    #[serde(default)]
    pub dry_run: bool,
}

/// The parameters of retention.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Retention {
    /// As TOML.
    pub policy: String,
    #[serde(default)]
    pub dry_run: bool,
    /// Keeps applying the policy, with this long between rounds.
    pub every_seconds: Option<u64>,
}

/// The parameters of an erasure.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Erase {
    /// Letter case, Unicode form and spaces do not matter.
    pub customer: String,
    #[serde(default)]
    pub dry_run: bool,
}

/// The parameters of a rebucketing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rebucket {
    /// As TOML. They become the rules in force, unless this is a dry run.
    pub rules: Option<String>,
    /// The version of the rules that `rules` was edited from. The job fails if there is a later one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaces: Option<i64>,
    /// One more rule, before `rules` or else those in force.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub add: Option<NewRule>,
    #[serde(default)]
    pub dry_run: bool,
}

/// A rule, as in a rules file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NewRule {
    /// Such as `ignore`, `wrapper` or `component`.
    pub table: String,
    /// Such as `function` or `name`, each with its value.
    #[serde(flatten)]
    pub keys: std::collections::BTreeMap<String, String>,
}
