//! What a stream back end has to offer.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use async_trait::async_trait;

/// Appends wake their readers. This only covers a wake-up that was lost.
pub(crate) const POLL_INTERVAL: Duration = Duration::from_secs(2);

/// A place in a stream. What an offset counts is up to the back end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub shard: u64,
    pub offset: u64,
}

/// An offset for each of a set of shards that together cover every routing key.
pub type Cut = BTreeMap<u64, u64>;

/// An event as a back end holds it.
#[derive(Clone, Debug)]
pub struct Event {
    /// Spreads events over shards. It promises no order.
    pub key: String,
    /// Small, and never empty.
    pub body: Vec<u8>,
}

/// What is at a [`Position`].
#[derive(Debug, PartialEq, Eq)]
pub enum Read {
    Events {
        events: Vec<Vec<u8>>,
        next: u64,
    },
    Idle,
    /// The shard has ended. Its successors, whose ids are higher, start at offset 0.
    Sealed {
        successors: Vec<u64>,
    },
    /// The position is no longer in the stream: events were lost to this reader.
    Truncated,
}

/// One named stream. It keeps no reader's position, and any call may run beside any other.
/// An error means that the call may or may not have taken effect, and can be repeated.
#[async_trait]
pub trait Stream: Send + Sync {
    /// Creates the stream if it is absent. Gives an id that changes if it is ever created again,
    /// which makes every saved position wrong.
    async fn open(&self) -> Result<String>;

    /// Returns once the events are durable.
    async fn append(&self, events: Vec<Event>) -> Result<()>;

    /// Gives up to `most` events. It does not wait for any.
    async fn read(&self, at: Position, most: usize) -> Result<Read>;

    async fn head(&self) -> Result<Cut>;

    async fn tail(&self) -> Result<Cut>;

    /// Discards what precedes a cut that [`Stream::tail`] gave.
    async fn truncate(&self, before: &Cut) -> Result<()>;
}

pub(crate) fn count_appends(topic: &'static str, events: usize) {
    metrics::counter!("stream_appended_events_total", "stream" => topic).increment(events as u64);
}
