//! Breakpad files, binaries and PDBs: converted, then used to unwind and resolve.
#![no_main]

use stackhasher_fuzz::{allow_contained_panics, scratch, use_cache, write};
use symbols::symbol_file::{Cache, convert, inspect};

libfuzzer_sys::fuzz_target!(init: allow_contained_panics(), |bytes: &[u8]| {
    let (file, cache) = (write("symbols", bytes), scratch().join("cache"));
    for info in inspect(&file).unwrap_or_default() {
        if convert(&file, &info, &cache).is_ok() {
            assert_eq!(Cache::open(&cache).unwrap().info(), &info);
            use_cache(cache.clone());
        }
    }
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    stackhasher_fuzz::text::mutate(data, size, max_size, seed)
});
