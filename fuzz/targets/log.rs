//! Encodings, log wrappers and text formats, through to the signature.
#![no_main]

use stackhasher_fuzz::{allow_contained_panics, analyze};

libfuzzer_sys::fuzz_target!(init: allow_contained_panics(), |bytes: &[u8]| {
    if !parse::is_container(bytes) {
        analyze(bytes);
    }
});
