//! Symbol caches that are wrong under a valid hash. The input is a list of edits to a real one.
#![no_main]

use std::sync::LazyLock;

use stackhasher_fuzz::{allow_contained_panics, fixture, scratch, use_cache, write};
use symbols::symbol_file::{convert, inspect};

const HASH: std::ops::Range<usize> = 8..40;

static CACHES: LazyLock<[Vec<u8>; 4]> = LazyLock::new(|| {
    let files = [
        "breakpad/till/5483264603E5F7DEE87BF6862F5FA5D10/till.sym",
        "linux-4.3.0/till",
        "windows-4.2.0/till.exe",
        "windows-4.2.0/till.pdb",
    ];
    files.map(|file| {
        let (file, cache) = (fixture("symbols").join(file), scratch().join("cache"));
        convert(&file, &inspect(&file).unwrap()[0], &cache).unwrap();
        std::fs::read(cache).unwrap()
    })
});

libfuzzer_sys::fuzz_target!(init: allow_contained_panics(), |bytes: &[u8]| {
    let Some((&which, edits)) = bytes.split_first() else { return };
    let mut cache = CACHES[usize::from(which) % CACHES.len()].clone();
    let (words, _) = cache[HASH.end..].as_chunks_mut::<4>();
    for &[low, high, ref word @ ..] in edits.as_chunks::<6>().0 {
        words[usize::from(u16::from_le_bytes([low, high])) % words.len()] = *word;
    }
    let hash = blake3::hash(&cache[HASH.end..]);
    cache[HASH].copy_from_slice(hash.as_bytes());
    use_cache(write("cache", &cache));
});
