//! How a dump's own records describe a crash, before its memory is read.

use serde::{Deserialize, Serialize};

use crate::{Address, Crash};

/// What memory adds depends on the size of the dump and on which binaries are at hand. So buckets
/// and joins go by this, which is the same for every reading of one dump.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Recorded {
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fault_address: Option<Address>,
    /// Whether the crash's message is from the records too.
    pub has_message: bool,
}

impl Recorded {
    /// Of a crash to which nothing has been added yet.
    pub fn of(crash: &Crash) -> Self {
        let has_message = crash.message.is_some();
        Self { reason: crash.reason.clone(), fault_address: crash.fault_address, has_message }
    }
}

impl Crash {
    pub fn recorded_reason(&self) -> Option<&str> {
        self.recorded.as_ref().map_or(&self.reason, |recorded| &recorded.reason).as_deref()
    }

    pub fn recorded_fault_address(&self) -> Option<Address> {
        self.recorded.as_ref().map_or(self.fault_address, |recorded| recorded.fault_address)
    }

    pub fn recorded_message(&self) -> Option<&str> {
        let is_recorded = self.recorded.as_ref().is_none_or(|recorded| recorded.has_message);
        self.message.as_deref().filter(|_| is_recorded)
    }
}
