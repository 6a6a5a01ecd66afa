//! Stands in for the `store` crate. Nothing is written, so a spool cannot be made.

use std::io;

pub struct Blob {
    pub hash: crash::BlobHash,
    pub size: u64,
}

pub enum Spool {}

impl Spool {
    pub fn finish(self) -> io::Result<(Blob, tempfile::NamedTempFile)> {
        match self {}
    }
}

impl io::Write for Spool {
    fn write(&mut self, _: &[u8]) -> io::Result<usize> {
        match *self {}
    }

    fn flush(&mut self) -> io::Result<()> {
        match *self {}
    }
}

pub mod jobs {
    #[derive(Debug, thiserror::Error)]
    #[error("{0}")]
    pub struct Permanent(pub String);
}
