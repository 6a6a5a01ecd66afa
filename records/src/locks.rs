//! The locks that transactions take on PostgreSQL. Whoever needs several takes them in this order.
//! On SQLite a write transaction is alone anyway.

/// Shared by whoever adds or drops a reference to a blob, and held alone to start deleting one.
pub const BLOBS: &str = "blobs";
/// Shared by whoever saves analyses, and held alone when symbols arrive.
pub const SYMBOLS: &str = "symbols";
/// Shared by whoever only adds reports, and held alone to take any away.
pub const REPORTS: &str = "reports";
/// Held alone to change crashes, buckets or signatures.
pub const BUCKETS: &str = "buckets";
