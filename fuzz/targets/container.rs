//! Compression, archives and mail.
#![no_main]

use stackhasher_fuzz::{LIMITS, scratch, write};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let members = parse::unpack(&write("input", bytes), &LIMITS, scratch()).unwrap_or_default();
    let size: u64 = members.iter().map(|member| member.path().metadata().unwrap().len()).sum();
    assert!(size <= LIMITS.expanded_bytes);
});
