//! ELF cores, through unwinding and resolving.
#![no_main]

use stackhasher_fuzz::{allow_contained_panics, analyze};

libfuzzer_sys::fuzz_target!(init: allow_contained_panics(), |bytes: &[u8]| {
    if bytes.starts_with(b"\x7fELF") {
        analyze(bytes);
    }
});
