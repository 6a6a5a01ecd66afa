//! Encodings, log wrappers and text formats, through to the signature.
#![no_main]

use stackhasher_fuzz::{allow_contained_panics, analyze};

libfuzzer_sys::fuzz_target!(init: allow_contained_panics(), |bytes: &[u8]| {
    if !parse::is_container(bytes) {
        analyze(bytes);
    }
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    stackhasher_fuzz::text::mutate(data, size, max_size, seed)
});
