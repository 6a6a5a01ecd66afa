//! Accepting uploads, importing from S3, and calling home.

mod client;
#[cfg(feature = "server")]
mod intake;

pub use client::{Client, Rejected};
#[cfg(feature = "server")]
pub use intake::{Intake, IntakeSettings, TooLarge};
