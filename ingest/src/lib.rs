//! Accepting uploads, whole or in parts, and importing from S3.

mod import;
mod intake;
mod parts;

pub use import::Import;
pub use intake::{Intake, IntakeSettings, TooLarge};
pub use parts::Parts;
