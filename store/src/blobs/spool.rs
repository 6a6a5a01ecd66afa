//! A file on its way in: hashed and written to scratch space as it arrives.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::Blob;

/// Most dumps fit, and then reach the disk in one write.
const BUFFER_BYTES: usize = 512 << 10;

/// Dropping a spool deletes what was written to it. Blocking code writes through [`Write`].
#[derive(Default)]
pub struct Spool {
    scratch: PathBuf,
    buffer: Vec<u8>,
    file: Option<NamedTempFile>,
    hasher: Box<blake3::Hasher>,
}

impl Spool {
    pub(super) fn new(scratch: &Path) -> Self {
        Self { scratch: scratch.to_owned(), ..Self::default() }
    }

    pub fn size(&self) -> u64 {
        self.hasher.count() + self.buffer.len() as u64
    }

    /// The hash of what has been written so far.
    pub fn hash(&self) -> crash::BlobHash {
        self.hasher.clone().update(&self.buffer).finalize().into()
    }

    /// After an error the spool is of no further use.
    pub async fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= BUFFER_BYTES {
            let mut spool = std::mem::take(self);
            *self = tokio::task::spawn_blocking(move || spool.flush().map(|()| spool)).await??;
        }
        Ok(())
    }

    /// Gives the bytes as a temporary file, without storing them. This blocks.
    pub fn finish(mut self) -> io::Result<(Blob, NamedTempFile)> {
        let file = self.drain()?;
        Ok((Blob { hash: self.hasher.finalize().into(), size: self.size() }, file))
    }

    /// Whether nothing has reached the disk yet.
    pub(super) fn is_small(&self) -> bool {
        self.file.is_none()
    }

    /// The whole of a small spool.
    pub(super) fn into_bytes(self) -> Vec<u8> {
        self.buffer
    }

    fn drain(&mut self) -> io::Result<NamedTempFile> {
        let mut file = match self.file.take() {
            Some(file) => file,
            None => NamedTempFile::new_in(&self.scratch)?,
        };
        // Through the plain file, whose errors do not carry the scratch path to the sender.
        file.as_file_mut().write_all(&self.buffer)?;
        self.hasher.update(&self.buffer);
        self.buffer.clear();
        Ok(file)
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= BUFFER_BYTES {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file = Some(self.drain()?);
        Ok(())
    }
}
