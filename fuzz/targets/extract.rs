//! Extracts: whatever crash is read can be written as one, and read again.
#![no_main]

use stackhasher_fuzz::{LIMITS, analyze};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for crash in parse::read_log(bytes, &LIMITS).unwrap_or_default() {
        let extract = parse::write_extract(&crash);
        let again = analyze(extract.as_bytes());
        assert!(again.len() == 1 || extract.len() > LIMITS.line_bytes, "{extract}");
    }
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    stackhasher_fuzz::text::mutate(data, size, max_size, seed)
});
