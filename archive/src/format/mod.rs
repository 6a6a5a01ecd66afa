//! The archive format that `docs/archive.md` specifies. Add fields, but never rename or remove one.

mod files;
mod lines;
mod manifest;
#[cfg(test)]
mod tests;

pub use files::{LineReader, LineWriter};
pub use lines::{
    BucketLabel, BucketLine, CrashLine, Line, RulesLine, SignatureLine, Stamp, SymbolsLine,
    UploadLabel, UploadLine, digest,
};
pub use manifest::{HEAD, Link, Manifest, Object, Table};
