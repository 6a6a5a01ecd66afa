//! Reads logs through the crate's public interface.

mod cases;
mod context;
mod encodings;
mod extract;
mod facts;
mod hangs;
mod kinds;
mod large;
mod samples;
mod wrappers;

use std::path::PathBuf;

use crash::Crash;

fn read(log: impl AsRef<[u8]>) -> Vec<Crash> {
    parse::read_log(log.as_ref(), &parse::Limits::default()).unwrap()
}

/// A file in `fixtures`.
fn fixture(path: &str) -> String {
    let root = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../fixtures");
    std::fs::read_to_string(root.join(path)).unwrap()
}

fn only(log: impl AsRef<[u8]>) -> Crash {
    let mut crashes = read(log);
    assert_eq!(crashes.len(), 1, "{crashes:#?}");
    crashes.remove(0)
}

/// The entries of a folder in `fixtures/logs`, in name order.
fn fixtures(folder: &str) -> Vec<PathBuf> {
    let folder = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../fixtures/logs").join(folder);
    let mut paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}
