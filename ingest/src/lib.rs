//! Accepting uploads, whole or in parts, and importing from S3.

pub mod import;
mod intake;
mod parts;

pub use intake::{Intake, IntakeSettings, Kept, TooLarge, check_lengths};
pub use parts::Parts;
