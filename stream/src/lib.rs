//! Event streams, and the loop that runs a stage on them.
//!
//! Events are published inside a SQL transaction and read at least once. A consumer's position
//! moves in the transaction that holds its output.

mod backend;
mod cursors;
mod embedded;
mod envelope;
mod outbox;
#[cfg(feature = "pravega")]
mod pravega;
mod reader;
mod settings;
mod stage;
mod streams;
mod team;
mod truncation;
mod upkeep;

pub use backend::{Cut, Event, Position, Read, Stream};
#[cfg(feature = "pravega")]
pub use pravega::PravegaStream;
pub use reader::{Batch, Reader};
pub use settings::{PravegaSettings, ScaleBy};
pub use stage::Stage;
pub use streams::{Lag, Streams, Topic};
pub use team::{Duty, Share, Team};
