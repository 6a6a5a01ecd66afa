//! A file that someone sent, and what they said about it.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use strum::{EnumString, IntoStaticStr};

use crate::{BlobHash, Borrowed, Crash, ModuleBase, UploadId};

/// The record of an accepted file. Only its labels can change, so it can always be worked again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Upload {
    pub id: UploadId,
    pub blob: BlobHash,
    pub size: u64,
    pub received_at: Timestamp,
    pub channel: Channel,
    pub fields: Fields,
}

/// How a file arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, EnumString, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Channel {
    /// A person sent it and is waiting for the answer.
    Upload,
    CallHome,
    Import,
}

impl Channel {
    pub fn as_str(self) -> &'static str {
        self.into()
    }

    pub fn from_name(name: &str) -> Option<Self> {
        name.parse().ok()
    }
}

/// How far the work on an upload has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, EnumString, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum UploadState {
    Queued,
    Done,
    /// It gave no crash. The file is kept and can be tried again.
    Failed,
}

impl UploadState {
    pub fn as_str(self) -> &'static str {
        self.into()
    }

    pub fn from_name(name: &str) -> Option<Self> {
        name.parse().ok()
    }
}

/// What the sender said about a file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Fields {
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub product: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub customer: Option<String>,
    /// The customer that it was sent with, empty for none, if that has been corrected since.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_customer: Option<String>,
    /// The support case.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub case: Option<String>,
    /// Identifies the installation that crashed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub install_id: Option<String>,
    /// The process hung, so a dump of its threads counts even if it shows no cause.
    #[serde(skip_serializing_if = "crate::is_false")]
    pub hang: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub modules: Vec<ModuleBase>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub attachments: Vec<Attachment>,
}

/// A file that came with a report. It is kept, not analysed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attachment {
    pub name: String,
    pub blob: BlobHash,
    pub size: u64,
}

impl Fields {
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    pub fn release(&self) -> crate::Release {
        crate::Release::new(self.product.as_deref(), self.version.as_deref())
    }

    /// Who sent the file. The same log from two origins is two crashes. A correction does not
    /// change it, so that crashes keep their ids.
    pub fn origin(&self) -> String {
        let customer = self.first_customer.as_deref().or(self.customer.as_deref());
        let customer = customer.unwrap_or_default();
        let install_id = self.install_id.as_deref().unwrap_or_default();
        [&self.name, customer, install_id].join("\0")
    }

    /// Puts what the sender said over what the file says, but not over what its build does.
    pub fn apply_to(&self, crash: &mut Crash) {
        for (said, read) in [
            (&self.product, &mut crash.product),
            (&self.version, &mut crash.version),
            (&self.customer, &mut crash.customer),
        ] {
            if said.is_some() {
                read.clone_from(said);
            }
        }
        if let Some(built) = &crash.built_as {
            built.overrule(&mut crash.product, &mut crash.version);
        }
        crash.borrowed.retain(|part| match part {
            Borrowed::Product => self.product.is_none(),
            Borrowed::Version => self.version.is_none(),
            _ => true,
        });
        crash.annotations.extend(self.annotations.clone());
    }
}
