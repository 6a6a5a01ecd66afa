//! Which bug a crash is: its signature, its likeness to others, and its component.
//!
//! [`fingerprint`] takes a crash and [`Rules`], and an [`Index`] finds the fingerprint's bucket. A
//! [`verdict`] says what to tell its sender. All of that is pure. With the `server` feature, `service` runs it as a stage and does triage.

mod blame;
mod call;
mod cause;
mod component;
mod condition;
mod deadlock;
mod explain;
mod failure;
mod features;
mod fingerprint;
pub mod fixes;
mod index;
mod name;
mod program;
mod rules;
mod runtime;
#[cfg(feature = "server")]
pub mod service;
mod signature;
mod stack;
mod subject;
pub mod trend;
#[cfg_attr(not(feature = "server"), expect(dead_code))]
mod variant;
mod verdict;
mod wording;

pub use crash::compare_versions;
pub use explain::{Explanation, FrameUse, explain};
pub use features::Features;
pub use fingerprint::{Fingerprint, SIGNATURE_VERSION, fingerprint};
pub use index::{Index, Link, Placement};
pub use rules::{Rules, RulesError, frame_patterns};
pub use verdict::{Footing, Situation, verdict};
