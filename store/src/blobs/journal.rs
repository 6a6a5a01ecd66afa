//! A log of small files, which makes many of them durable with one sync.
//!
//! The files themselves are written unsynced, and the journal stays until the whole file system has
//! been synced. Each record is a hash in hex, a length as a little-endian `u32`, and the bytes.

use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use crash::BlobHash;
use tempfile::NamedTempFile;

use super::{files, home_in};
use crate::DataFolder;

/// The extension of a journal's name.
const VERSION: &str = "v1";

/// It is locked while this lives. One that is dropped unsettled is replayed at the next start.
pub struct Journal {
    file: File,
    path: PathBuf,
}

impl Journal {
    pub fn create(folder: &DataFolder) -> io::Result<Self> {
        let file = NamedTempFile::new_in(folder.scratch())?;
        file.as_file().lock()?;
        let path = folder.journals().join(crate::random_id()).with_extension(VERSION);
        Ok(Self { file: files::keep_durably(file, &path)?, path })
    }

    /// After an error, append nothing more: it would follow a torn record.
    pub fn append<'a>(
        &mut self,
        blobs: impl Iterator<Item = (&'a BlobHash, &'a [u8])>,
    ) -> io::Result<()> {
        for (hash, bytes) in blobs {
            let length = u32::try_from(bytes.len()).map_err(io::Error::other)?.to_le_bytes();
            self.file.write_all(&[hash.as_str().as_bytes(), &length, bytes].concat())?;
        }
        self.file.sync_data()
    }

    /// Makes the files themselves durable, and deletes the journal.
    pub fn settle(self) -> io::Result<()> {
        sync_file_system(&self.file)?;
        files::remove_durably(&self.path)
    }
}

/// Writes again whatever a power cut took from the files in abandoned journals.
pub fn replay_abandoned(folder: &DataFolder) -> Result<()> {
    replay_each(folder, files::try_lock)
}

/// Returns once the journals that exist now are gone, whichever process is writing them.
pub fn outlast_all(folder: &DataFolder) -> Result<()> {
    replay_each(folder, |file| file.lock().map(|()| true))
}

fn replay_each(folder: &DataFolder, lock: impl Fn(&File) -> io::Result<bool>) -> Result<()> {
    for (path, file) in files::open_all(&folder.journals())? {
        // Its owner deletes it before letting go of it.
        if lock(&file)? && path.try_exists()? {
            let replayed = replay(folder, file, &path);
            replayed.with_context(|| format!("cannot replay {}", path.display()))?;
        }
    }
    Ok(())
}

fn replay(folder: &DataFolder, file: File, path: &Path) -> Result<()> {
    ensure!(
        path.extension().is_some_and(|version| version == VERSION),
        "it is in a format newer than this stackhasher knows; upgrade stackhasher"
    );
    let mut records = BufReader::new(&file);
    while let Some((hash, bytes)) = next_record(&mut records)? {
        let home = home_in(folder, &hash)?;
        if fs::read(&home).ok().as_ref() != Some(&bytes) {
            files::write_unsynced(&bytes, &home, folder.scratch())?;
        }
    }
    Ok(Journal { file, path: path.to_owned() }.settle()?)
}

/// A torn record ends the journal. It was never synced, so nobody was told that it is kept.
fn next_record(records: &mut impl Read) -> io::Result<Option<(BlobHash, Vec<u8>)>> {
    let (mut stated, mut length, mut bytes) = ([0; 64], [0; 4], Vec::new());
    match records.read_exact(&mut stated).and_then(|()| records.read_exact(&mut length)) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(None),
        outcome => outcome?,
    }
    records.take(u32::from_le_bytes(length).into()).read_to_end(&mut bytes)?;
    let hash = BlobHash::of(&bytes);
    Ok((hash.as_str().as_bytes() == stated).then_some((hash, bytes)))
}

/// Whether the folder's file system can be synced in one call. Others are left out because some,
/// such as FUSE, take the call and do nothing.
#[cfg(target_os = "linux")]
pub fn is_possible(folder: &DataFolder) -> bool {
    const EXT4_XFS_BTRFS_OVERLAY_TMPFS: [u32; 5] =
        [0xef53, 0x5846_5342, 0x9123_683e, 0x794c_7630, 0x0102_1994];
    rustix::fs::statfs(folder.root())
        .is_ok_and(|system| EXT4_XFS_BTRFS_OVERLAY_TMPFS.contains(&(system.f_type as u32)))
}

#[cfg(target_os = "linux")]
pub fn sync_file_system(file: &File) -> io::Result<()> {
    Ok(rustix::fs::syncfs(file)?)
}

#[cfg(not(target_os = "linux"))]
pub fn is_possible(_: &DataFolder) -> bool {
    false
}

#[cfg(not(target_os = "linux"))]
pub fn sync_file_system(_: &File) -> io::Result<()> {
    Err(io::Error::other("start the server once on Linux with this data folder"))
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    const CONTENTS: [&[u8]; 3] = [b"lost", b"emptied", b"torn"];

    fn journal_in(folder: &DataFolder) -> Journal {
        let mut journal = Journal::create(folder).unwrap();
        let hashes = CONTENTS.map(BlobHash::of);
        journal.append(hashes.iter().zip(CONTENTS)).unwrap();
        journal
    }

    fn home(folder: &DataFolder, content: &[u8]) -> PathBuf {
        home_in(folder, &BlobHash::of(content)).unwrap()
    }

    #[test]
    fn opening_the_folder_brings_back_what_a_power_cut_took() {
        let root = tempfile::tempdir().unwrap();
        let folder = DataFolder::open(root.path()).unwrap();
        let journal = journal_in(&folder);
        files::write_unsynced(b"", &home(&folder, b"emptied"), folder.scratch()).unwrap();
        journal.file.set_len(journal.file.metadata().unwrap().len() - 1).unwrap();
        drop(journal);

        DataFolder::open(root.path()).unwrap();
        let found = CONTENTS.map(|content| fs::read(home(&folder, content)).ok());
        assert_eq!(found, [Some(b"lost".to_vec()), Some(b"emptied".to_vec()), None]);
        assert_eq!(folder.journals().read_dir().unwrap().count(), 0);
    }

    #[test]
    fn a_journal_in_use_is_left_alone_and_a_newer_one_refused() {
        let root = tempfile::tempdir().unwrap();
        let folder = DataFolder::open(root.path()).unwrap();
        let journal = journal_in(&folder);
        DataFolder::open(root.path()).unwrap();
        assert!(journal.path.exists() && !home(&folder, b"lost").exists());

        fs::write(folder.journals().join("later.v2"), "").unwrap();
        let refusal = format!("{:#}", DataFolder::open(root.path()).err().unwrap());
        assert!(refusal.contains("later.v2: it is in a format newer"), "{refusal}");
    }
}
