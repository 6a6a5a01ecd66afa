//! Identifiers. Each derives from content, so doing the same work twice gives the same id.

use serde::{Deserialize, Serialize};

macro_rules! hex_id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(String);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl From<String> for $name {
            fn from(hex: String) -> Self {
                Self(hex)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(&self.0)
            }
        }
    };
}

hex_id! {
    /// The BLAKE3 hash of a file's bytes.
    BlobHash
}
hex_id! {
    /// The same bytes, sent with the same fields, are one upload.
    UploadId
}
hex_id! {
    /// Stays the same through every revision of a crash.
    CrashId
}
hex_id! {
    /// Derives from the signature of the bucket's first crash.
    BucketId
}

impl BlobHash {
    pub fn of(bytes: &[u8]) -> Self {
        blake3::hash(bytes).into()
    }

    /// Whether this is 64 lower-case hex digits, and so safe in a path or an object key.
    pub fn is_well_formed(&self) -> bool {
        self.0.len() == 64 && self.0.bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'))
    }
}

impl From<blake3::Hash> for BlobHash {
    fn from(hash: blake3::Hash) -> Self {
        Self(hash.to_hex().to_string())
    }
}

impl UploadId {
    pub fn new(content: &BlobHash, fields_json: &str) -> Self {
        Self(derive(&["upload", content.as_str(), fields_json]))
    }
}

impl CrashId {
    /// A dump's bytes count once, however they arrive.
    pub fn of_dump(content: &BlobHash) -> Self {
        Self(derive(&["dump", content.as_str()]))
    }

    /// A log counts once per origin, since two machines can print the same trace.
    /// `member` is the log's path inside a bundle, and `index` the crash's place in the log.
    pub fn of_log(content: &BlobHash, origin: &str, member: &str, index: usize) -> Self {
        Self(derive(&["log", content.as_str(), origin, member, &index.to_string()]))
    }
}

impl BucketId {
    pub fn of_signature(signature: &str) -> Self {
        Self(short(blake3::hash(signature.as_bytes())))
    }
}

fn derive(parts: &[&str]) -> String {
    let mut hasher = blake3::Hasher::new();
    for part in parts {
        hasher.update(&(part.len() as u64).to_le_bytes());
        hasher.update(part.as_bytes());
    }
    short(hasher.finalize())
}

fn short(hash: blake3::Hash) -> String {
    hash.to_hex()[..32].to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_counts_once_per_origin() {
        let log = BlobHash::of(b"trace");
        assert_eq!(CrashId::of_log(&log, "a", "", 0), CrashId::of_log(&log, "a", "", 0));
        assert_ne!(CrashId::of_log(&log, "a", "", 0), CrashId::of_log(&log, "b", "", 0));
        assert_ne!(CrashId::of_log(&log, "a", "b", 0), CrashId::of_log(&log, "ab", "", 0));
    }

    #[test]
    fn only_a_whole_hash_is_well_formed() {
        assert!(BlobHash::of(b"").is_well_formed());
        assert!(!BlobHash::from("../".repeat(21) + "a").is_well_formed());
    }
}
