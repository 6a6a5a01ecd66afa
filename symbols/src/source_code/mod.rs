//! The text of a build's sources.
//!
//! A source bundle, in symbolic's format, is a symbol file with its build's debug id. Plain files
//! have no id, so a [`Tree`] pairs them with the builds that they lie beside, and from then on they
//! are treated as a bundle.

mod bundle;
mod named;
mod pairing;
mod stored;
mod tree;

pub(crate) use bundle::{convert, info};
pub(crate) use stored::{Texts, write};
pub use tree::{Bundled, Tree, is_source};

/// A larger file is generated, and no use to a reader.
const MAX_FILE_BYTES: usize = 16 << 20;
/// Files past this many bytes of one build are left out.
const MAX_TOTAL_BYTES: usize = 1 << 30;

/// A file's path as the debug information has it, and its content.
type Source = (String, String);

/// Takes files until they are too many bytes.
fn up_to_limit(sources: impl Iterator<Item = Source>) -> Vec<Source> {
    let mut total = 0;
    let fits = |(_, text): &Source| {
        total += text.len();
        total <= MAX_TOTAL_BYTES
    };
    sources.take_while(fits).collect()
}

/// The names in a path from any system, the file's first.
fn parts(path: &str) -> impl Iterator<Item = &str> {
    path.rsplit(['/', '\\']).filter(|part| !matches!(*part, "" | "."))
}

/// How many names two paths end with alike. Windows does not keep their case.
fn shared_parts(a: &str, b: &str) -> usize {
    let is_windows = a.contains('\\') || b.contains('\\');
    let same = |(a, b): &(&str, &str)| a == b || (is_windows && a.eq_ignore_ascii_case(b));
    parts(a).zip(parts(b)).take_while(same).count()
}

/// What files that may be the same have in common.
fn key(path: &str) -> String {
    crash::base_name(path).to_ascii_lowercase()
}

/// The item with the highest score, unless several have it.
fn single_best<T>(items: impl Iterator<Item = T>, score: impl Fn(&T) -> usize) -> Option<T> {
    let (mut best, mut highest) = (None, 0);
    for item in items {
        match score(&item) {
            higher if higher > highest => (best, highest) = (Some(item), higher),
            same if same == highest => best = None,
            _ => {}
        }
    }
    best
}
