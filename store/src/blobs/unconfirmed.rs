//! Lists of the blobs that have been stored lately, a hash on each line.
//!
//! A blob is stored before the row that refers to it, so a kill or a failed request can leave one
//! that nothing refers to. These lists find those without a look at every blob.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use crash::BlobHash;
use tempfile::NamedTempFile;

use super::files;
use crate::DataFolder;

pub struct Lists {
    folder: PathBuf,
    open: Mutex<Option<Arc<File>>>,
}

/// A list that takes no more blobs, and whose blobs nobody is about to refer to.
pub struct Unconfirmed {
    pub blobs: Vec<BlobHash>,
    path: PathBuf,
    _lock: File,
}

impl Lists {
    /// Each database has its own, since another would find nothing that refers to these blobs.
    pub fn new(data: &DataFolder, database: &str) -> Self {
        Self { folder: data.unconfirmed().join(database), open: Mutex::default() }
    }

    /// The list stays locked for as long as the caller keeps what this gives.
    pub fn add(&self, hash: &BlobHash, scratch: &Path) -> io::Result<Arc<File>> {
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let list = open.take().map_or_else(|| self.create(scratch), Ok)?;
        // After an error it is not opened again, since its last line may be torn.
        (&*list).write_all(format!("{hash}\n").as_bytes())?;
        Ok(open.insert(list).clone())
    }

    fn create(&self, scratch: &Path) -> io::Result<Arc<File>> {
        let file = NamedTempFile::new_in(scratch)?;
        file.as_file().lock()?;
        fs::create_dir_all(&self.folder)?;
        Ok(Arc::new(file.persist(self.folder.join(crate::random_id()))?))
    }

    /// Closes the open list, and gives those that no process holds any more.
    pub fn take_closed(&self) -> io::Result<Vec<Unconfirmed>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner).take();
        let mut closed = Vec::new();
        for (path, file) in files::open_all(&self.folder)? {
            if files::try_lock(&file)? {
                closed.push(Unconfirmed { blobs: read(&file)?, path, _lock: file });
            }
        }
        Ok(closed)
    }

    /// The blobs in all lists, open ones too.
    pub fn all(&self) -> io::Result<Vec<BlobHash>> {
        let lists = files::open_all(&self.folder)?.into_iter().map(|(_, file)| read(&file));
        Ok(lists.collect::<io::Result<Vec<_>>>()?.concat())
    }
}

impl Unconfirmed {
    /// Call this once each blob has a reference or is to be deleted.
    pub fn discard(self) -> io::Result<()> {
        files::remove(&self.path)
    }
}

fn read(mut file: &File) -> io::Result<Vec<BlobHash>> {
    let mut text = String::new();
    match file.read_to_string(&mut text) {
        // Lists are not synced, so a power cut can leave anything in one.
        Err(error) if error.kind() != ErrorKind::InvalidData => return Err(error),
        _ => {}
    }
    let hashes = text.lines().map(|line| BlobHash::from(line.to_owned()));
    Ok(hashes.filter(BlobHash::is_well_formed).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_is_given_only_when_nobody_holds_it() {
        let root = tempfile::tempdir().unwrap();
        let data = DataFolder::open(root.path()).unwrap();
        let (lists, hash) = (Lists::new(&data, "ours"), BlobHash::of(b"dump"));
        let held = lists.add(&hash, data.scratch()).unwrap();
        assert!(lists.take_closed().unwrap().is_empty());
        assert_eq!(lists.all().unwrap(), std::slice::from_ref(&hash));
        drop(held);
        assert!(Lists::new(&data, "another").take_closed().unwrap().is_empty());
        let closed = lists.take_closed().unwrap().pop().unwrap();
        assert_eq!(closed.blobs, [hash]);
        closed.discard().unwrap();
        assert!(lists.all().unwrap().is_empty());
    }
}
