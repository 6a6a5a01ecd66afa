//! Retention policies.
#![no_main]

use archive::fuzzing::{Facts, Policy};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(policy) = Policy::parse(text) {
        let facts = Facts { product: Some("till"), case: Some(text), ..Default::default() };
        policy.tier(&facts);
        policy.ranks();
    }
});
