//! Symbol files, the crashes that lack some, and what happens when those arrive.

pub mod arrivals;
pub mod files;
pub mod folders;
pub mod gaps;
pub mod missing;
pub mod tickets;

/// 128 bits of a text's hash, in hex.
pub fn short_hash(text: &str) -> String {
    blake3::hash(text.as_bytes()).to_hex()[..32].to_owned()
}

/// A key as SQL holds it: PostgreSQL cannot index a long text, and a dump can hold any name.
fn indexable(mut key: String) -> String {
    key.truncate(key.floor_char_boundary(300));
    key
}

/// The keys under which a file that fits the module would be filed.
pub fn keys_of(module: &symbols::Wanted) -> Vec<String> {
    symbols::matching::wanted_keys(module).into_iter().map(indexable).collect()
}

/// The key under which it is announced that the build with `key` belongs to another release.
pub fn release_key(key: &str) -> String {
    format!("release:{}", key.trim_start_matches("release:"))
}
