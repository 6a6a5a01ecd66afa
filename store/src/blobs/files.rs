//! Moving finished files into place, so that a kill never leaves half of one.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use tempfile::{NamedTempFile, TempPath};

/// A cached file that was asked for this recently may be about to be opened.
const IN_USE: Duration = Duration::from_secs(60);

/// Makes both the bytes and the name survive a power cut.
pub fn keep_durably(file: NamedTempFile, path: &Path) -> io::Result<File> {
    let folder = path.parent().unwrap_or(path);
    file.as_file().sync_data()?;
    if !folder.is_dir() {
        fs::create_dir_all(folder)?;
        folder.ancestors().skip(1).take(2).try_for_each(sync_folder)?;
    }
    let file = file.persist(path)?;
    sync_folder(folder).map(|()| file)
}

pub fn write_durably(bytes: &[u8], path: &Path, scratch: &Path) -> io::Result<()> {
    keep_durably(write_temporary(bytes, scratch)?, path).map(drop)
}

/// For bytes that are durable elsewhere.
pub fn write_unsynced(bytes: &[u8], path: &Path, scratch: &Path) -> io::Result<()> {
    let file = write_temporary(bytes, scratch)?;
    path.parent().filter(|folder| !folder.is_dir()).map_or(Ok(()), fs::create_dir_all)?;
    Ok(file.persist(path).map(drop)?)
}

fn write_temporary(bytes: &[u8], scratch: &Path) -> io::Result<NamedTempFile> {
    let mut file = NamedTempFile::new_in(scratch)?;
    // Through the plain file, whose errors do not carry the scratch path to the sender.
    file.as_file_mut().write_all(bytes).map(|()| file)
}

/// For a copy that can be fetched again. It is synced all the same, since nothing checks it later.
pub fn keep(file: TempPath, path: &Path) -> io::Result<()> {
    File::open(&file)?.sync_data()?;
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    Ok(file.persist(path)?)
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

/// The files in a folder, which may not exist. Those that vanish meanwhile are left out.
pub fn open_all(folder: &Path) -> io::Result<Vec<(PathBuf, File)>> {
    let mut files = Vec::new();
    for entry in unless_absent(fs::read_dir(folder))?.into_iter().flatten() {
        let path = entry?.path();
        files.extend(unless_absent(File::open(&path))?.map(|file| (path, file)));
    }
    Ok(files)
}

pub fn unless_absent<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Gives false if someone else holds the lock.
pub fn try_lock(file: &File) -> io::Result<bool> {
    match file.try_lock() {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

/// Marks a cached file as used, and tells whether it exists.
pub fn touch(path: &Path) -> bool {
    File::open(path).and_then(|file| file.set_modified(SystemTime::now())).is_ok()
}

pub fn remove(path: &Path) -> io::Result<()> {
    unless_absent(fs::remove_file(path)).map(drop)
}

pub fn remove_durably(path: &Path) -> io::Result<()> {
    remove(path)?;
    sync_folder(path.parent().unwrap_or(path))
}

/// Deletes the files modified longest ago until `folder` holds at most `limit` bytes.
/// Files modified in the last minute stay.
pub fn trim_cache(folder: &Path, limit: u64) {
    let mut files: Vec<_> = walkdir::WalkDir::new(folder)
        .into_iter()
        .flatten()
        .filter(|entry| entry.file_type().is_file())
        .filter_map(|entry| {
            let metadata = entry.metadata().ok()?;
            Some((metadata.modified().ok()?, metadata.len(), entry.into_path()))
        })
        .collect();
    files.sort();
    let mut total: u64 = files.iter().map(|(_, size, _)| size).sum();
    for (used, size, path) in files {
        if total <= limit || used.elapsed().is_ok_and(|age| age < IN_USE) {
            break;
        }
        if remove(&path).is_ok() {
            total -= size;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trimming_takes_the_oldest_and_spares_what_is_in_use() {
        let folder = tempfile::tempdir().unwrap();
        for (name, age) in [("old", 300), ("newer", 200), ("in-use", 0)] {
            let file = File::create(folder.path().join(name)).unwrap();
            file.set_len(10).unwrap();
            file.set_modified(SystemTime::now() - Duration::from_secs(age)).unwrap();
        }
        let left = || ["old", "newer", "in-use"].map(|name| folder.path().join(name).exists());
        trim_cache(folder.path(), 20);
        assert_eq!(left(), [false, true, true]);
        trim_cache(folder.path(), 0);
        assert_eq!(left(), [false, false, true]);
    }
}
