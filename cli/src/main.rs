//! Crash-dump analysis service.

fn main() {}
