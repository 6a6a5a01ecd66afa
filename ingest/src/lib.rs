//! Accepting uploads, importing from S3, and calling home.

mod agent;
mod client;
#[cfg(feature = "server")]
mod import;
#[cfg(feature = "server")]
mod intake;
#[cfg(feature = "server")]
mod parts;
mod send;

pub use agent::{Agent, Formats};
pub use client::{Client, Failure, Rejected};
#[cfg(feature = "server")]
pub use import::Import;
#[cfg(feature = "server")]
pub use intake::{Intake, IntakeSettings, TooLarge};
#[cfg(feature = "server")]
pub use parts::Parts;
pub use send::{Outgoing, Standing};
