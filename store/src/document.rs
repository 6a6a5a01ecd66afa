//! How a crash is kept in `analyses.document`: a version byte, then its JSON under zstd.

use std::cell::RefCell;
use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use crash::{Crash, CrashId};
use serde::Deserialize;
use serde::de::value::MapDeserializer;
use serde_json::value::RawValue;

use crate::{Target, sql};

const VERSION: u8 = 1;
const LEVEL: i32 = 1;

thread_local! {
    // Setting up a context costs more than compressing one crash.
    static COMPRESSOR: RefCell<zstd::bulk::Compressor<'static>> = RefCell::default();
    static DECOMPRESSOR: RefCell<zstd::bulk::Decompressor<'static>> = RefCell::default();
}

pub fn encode(crash: &Crash) -> Result<Vec<u8>> {
    let json = serde_json::to_vec(crash)?;
    let packed = COMPRESSOR.with_borrow_mut(|compressor| {
        compressor.set_compression_level(LEVEL)?;
        compressor.compress(&json)
    })?;
    Ok([&[VERSION], packed.as_slice()].concat())
}

pub fn decode(document: &[u8]) -> Result<Crash> {
    Ok(serde_json::from_slice(&json(document)?)?)
}

/// The other threads are most of a dump's document, and grouping does not look at them.
pub fn decode_without_threads(document: &[u8]) -> Result<Crash> {
    let json = json(document)?;
    let mut fields: BTreeMap<&str, &RawValue> = serde_json::from_slice(&json)?;
    fields.remove("threads");
    Ok(Crash::deserialize(MapDeserializer::new(fields.into_iter()))?)
}

/// The crash's JSON, for those who need only part of it or pass it on unread.
pub fn json(document: &[u8]) -> Result<Vec<u8>> {
    let Some((&VERSION, packed)) = document.split_first() else {
        bail!(
            "a stored crash is in a format newer than this stackhasher knows; upgrade stackhasher"
        );
    };
    let size = zstd::zstd_safe::get_frame_content_size(packed).ok().flatten();
    let size =
        size.and_then(|size| u32::try_from(size).ok()).context("a stored crash is damaged")?;
    Ok(DECOMPRESSOR
        .with_borrow_mut(|decompressor| decompressor.decompress(packed, size as usize))?)
}

/// The latest revision of a crash.
pub async fn load(target: impl Into<Target<'_>>, id: &CrashId) -> Result<Option<Crash>> {
    let query = sql("SELECT document FROM analyses WHERE crash_id = ?").bind(id);
    query.optional::<Vec<u8>>(target).await?.map(|document| decode(&document)).transpose()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn round_trips_and_refuses_a_newer_version() {
        let crash = Crash { frames: vec![crash::Frame::named("main")], ..Crash::default() };
        let mut document = encode(&crash).unwrap();
        assert_eq!(decode(&document).unwrap(), crash);
        let threaded = Crash { threads: vec![crash::Thread::default()], ..crash.clone() };
        assert_eq!(decode_without_threads(&encode(&threaded).unwrap()).unwrap(), crash);
        document[0] += 1;
        assert!(decode(&document).unwrap_err().to_string().contains("newer"));
    }
}
