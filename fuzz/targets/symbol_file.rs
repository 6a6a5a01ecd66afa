//! Breakpad files, binaries, PDBs and source bundles: converted, then used to unwind and resolve.
#![no_main]

use stackhasher_fuzz::{allow_contained_panics, fixture, scratch, use_cache, write};
use symbols::source_code::Tree;
use symbols::symbol_file::{Cache, convert, inspect};

libfuzzer_sys::fuzz_target!(init: allow_contained_panics(), |bytes: &[u8]| {
    let (file, cache) = (write("symbols", bytes), scratch().join("cache"));
    for info in inspect(&file).unwrap_or_default() {
        let mut tree = Tree::default();
        tree.add_symbols("till", &file, &info);
        tree.add_plain("src/shop.h", &fixture("till/shop.h"), false);
        for bundle in tree.bundles(scratch()).unwrap_or_default() {
            convert(&bundle.path, &bundle.info, &cache).unwrap();
            std::fs::remove_file(bundle.path).unwrap();
            use_cache(cache.clone());
        }
        if convert(&file, &info, &cache).is_ok() {
            assert_eq!(Cache::open(&cache).unwrap().info(), &info);
            use_cache(cache.clone());
        }
    }
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    stackhasher_fuzz::text::mutate(data, size, max_size, seed)
});
