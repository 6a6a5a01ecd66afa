//! The stored form of an event: JSON, with a version.

use anyhow::{Result, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Event;

const EVENT_VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    v: u32,
    event: T,
}

pub fn encode<T: Serialize>(event: &T) -> Result<Event> {
    let body = serde_json::to_vec(&Envelope { v: EVENT_VERSION, event })?;
    Ok(Event { key: blake3::hash(&body).to_hex()[..16].to_owned(), body })
}

/// Gives `None` for something that is not ours. An event from a newer release is an error, so that
/// it waits for a worker that understands it.
pub fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<Option<T>> {
    let Ok(Envelope { v, event }) = serde_json::from_slice::<Envelope<serde_json::Value>>(body)
    else {
        return Ok(None);
    };
    if v > EVENT_VERSION {
        bail!("an event has version {v}, which is newer than this stackhasher knows; upgrade it");
    }
    Ok(serde_json::from_value(event).ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skips_foreign_events_and_stops_at_newer_ones() {
        assert_eq!(decode::<u8>(&encode(&7).unwrap().body).unwrap(), Some(7));
        assert_eq!(decode::<u8>(b"hello").unwrap(), None);
        assert!(decode::<u8>(br#"{"v":2,"event":7}"#).unwrap_err().to_string().contains("newer"));
    }
}
