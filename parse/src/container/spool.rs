//! Writes a member to a temporary file, leaving holes where it is zeros.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use tempfile::TempPath;

const CHUNK_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy, Default)]
pub struct Bytes {
    pub all: u64,
    /// Without the holes.
    pub on_disk: u64,
}

pub struct Spooled {
    /// The file is closed, so that a bundle of many members holds no descriptors.
    pub path: TempPath,
    pub bytes: Bytes,
    /// Why the input ended early.
    pub damage: Option<io::Error>,
}

/// Stops soon after `most` bytes. An error is the disk's; the input's is in [`Spooled::damage`].
pub fn spool(input: &mut dyn Read, folder: &Path, most: Bytes) -> io::Result<Spooled> {
    static ZEROS: [u8; CHUNK_BYTES as usize] = [0; CHUNK_BYTES as usize];
    let (mut file, path) =
        tempfile::Builder::new().prefix("member-").tempfile_in(folder)?.into_parts();
    let (mut bytes, mut chunk) = (Bytes::default(), Vec::with_capacity(ZEROS.len()));
    loop {
        chunk.clear();
        let damage = input.take(CHUNK_BYTES).read_to_end(&mut chunk).err();
        bytes.all += chunk.len() as u64;
        if ZEROS.starts_with(&chunk) {
            file.seek(SeekFrom::Start(bytes.all))?;
        } else {
            file.write_all(&chunk)?;
            bytes.on_disk += chunk.len() as u64;
        }
        let is_too_much = bytes.all > most.all || bytes.on_disk > most.on_disk;
        if chunk.len() < ZEROS.len() || damage.is_some() || is_too_much {
            file.set_len(bytes.all)?;
            return Ok(Spooled { path, bytes, damage });
        }
    }
}
