//! How a crash is kept in `analyses.document`: a version byte, then its JSON in a zstd frame.
//!
//! The other threads are most of a dump's JSON and grouping does not look at them, so they may
//! follow in a second frame.

use std::cell::RefCell;

use anyhow::{Context, Result, bail};
use crash::Crash;
use serde::Serialize;
use serde::de::DeserializeOwned;
use zstd::zstd_safe::{find_frame_compressed_size, get_frame_content_size};

const VERSION: u8 = 1;
const LEVEL: i32 = 1;

thread_local! {
    // Setting up a context costs more than compressing one crash.
    static COMPRESSOR: RefCell<zstd::bulk::Compressor<'static>> = RefCell::default();
    static DECOMPRESSOR: RefCell<zstd::bulk::Decompressor<'static>> = RefCell::default();
}

pub fn encode(mut crash: Crash) -> Result<Vec<u8>> {
    // Grouping does need the thread that shows where an exception was thrown, and those of a hang.
    let is_apart =
        !crash.threads.is_empty() && crash.thrown_from().is_none() && crash.blocked.is_empty();
    let threads = if is_apart { pack(&std::mem::take(&mut crash.threads))? } else { Vec::new() };
    Ok([vec![VERSION], pack(&crash)?, threads].concat())
}

pub fn decode(document: &[u8]) -> Result<Crash> {
    let (mut crash, threads) = unpack::<Crash>(frames(document)?)?;
    if !threads.is_empty() {
        crash.threads = unpack(threads)?.0;
    }
    Ok(crash)
}

/// May leave out the threads that do not bear on the crash's bucket.
pub fn decode_for_grouping(document: &[u8]) -> Result<Crash> {
    Ok(unpack(frames(document)?)?.0)
}

fn frames(document: &[u8]) -> Result<&[u8]> {
    let Some((&VERSION, frames)) = document.split_first() else {
        bail!(
            "a stored crash is in a format newer than this stackhasher knows; upgrade stackhasher"
        );
    };
    Ok(frames)
}

fn pack(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut json = Vec::with_capacity(16 << 10);
    serde_json::to_writer(&mut json, value)?;
    Ok(COMPRESSOR.with_borrow_mut(|compressor| {
        compressor.set_compression_level(LEVEL)?;
        compressor.compress(&json)
    })?)
}

/// The value in the first frame, and what follows that frame.
fn unpack<T: DeserializeOwned>(frames: &[u8]) -> Result<(T, &[u8])> {
    let measure = || {
        let size = u32::try_from(get_frame_content_size(frames).ok()??).ok()?;
        Some((size, frames.split_at_checked(find_frame_compressed_size(frames).ok()?)?))
    };
    let (size, (first, rest)) = measure().context("a stored crash is damaged")?;
    let json = DECOMPRESSOR.with_borrow_mut(|it| it.decompress(first, size as usize))?;
    Ok((serde_json::from_str(std::str::from_utf8(&json)?)?, rest))
}

#[cfg(test)]
mod tests {
    use crash::{Frame, Thread};

    use super::*;

    #[test]
    fn round_trips_and_refuses_a_newer_version() {
        let crash = Crash { frames: vec![Frame::named("main")], ..Crash::default() };
        let mut document = encode(crash.clone()).unwrap();
        assert_eq!(decode(&document).unwrap(), crash);
        document[0] += 1;
        assert!(decode(&document).unwrap_err().to_string().contains("newer"));
    }

    #[test]
    fn grouping_gets_the_threads_only_if_one_threw_the_exception() {
        for (name, kept) in [("worker", 0), (Thread::THROWN, 1)] {
            let thread = Thread { name: Some(name.to_owned()), ..Thread::default() };
            let crash = Crash { threads: vec![thread], ..Crash::default() };
            let document = encode(crash.clone()).unwrap();
            assert_eq!(decode(&document).unwrap(), crash);
            assert_eq!(decode_for_grouping(&document).unwrap().threads.len(), kept);
        }
    }
}
