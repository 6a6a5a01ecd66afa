//! Retention policies.
#![no_main]

// The archive crate needs a database and S3, so its module is compiled here, over a stand-in.
extern crate self as bucket;

#[path = "../../archive/src/retention/policy.rs"]
mod policy;
#[path = "stand_ins/service.rs"]
mod service;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(policy) = policy::Policy::parse(text) {
        let facts = policy::Facts { product: Some("till"), case: Some(text), ..Default::default() };
        policy.tier(&facts);
        policy.ranks();
    }
});
