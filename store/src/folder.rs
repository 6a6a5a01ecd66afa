//! The data folder: its layout, its lock, and scratch space that cleans up after a kill.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

const DATABASE: &str = "stackhasher.db";

/// Holds `stackhasher.db`, `blobs/`, `journals/`, `unconfirmed/`, `cache/` and `scratch/`.
pub struct DataFolder {
    root: PathBuf,
    scratch: PathBuf,
    _scratch_lock: File,
    _server_lock: Option<File>,
}

impl DataFolder {
    /// Opens the folder beside whoever else is using it.
    pub fn open(root: &Path) -> Result<Self> {
        Self::create(root).with_context(|| format!("cannot use {} for data", root.display()))
    }

    /// Opens the folder as its one server.
    pub fn open_alone(root: &Path) -> Result<Self> {
        let mut folder = Self::open(root)?;
        let Some(lock) = try_lock(&folder.root.join("server.lock"))? else {
            bail!(
                "another stackhasher server is using {}; stop it, or give another --data folder",
                root.display()
            );
        };
        folder._server_lock = Some(lock);
        Ok(folder)
    }

    fn create(root: &Path) -> Result<Self> {
        let mut builder = fs::DirBuilder::new();
        // Dumps hold customers' memory.
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(root)?;
        let root = root.canonicalize()?;
        let all_scratch = root.join("scratch");
        fs::create_dir_all(&all_scratch)?;
        // Held while sweeping, so that a folder is never seen between its creation and its lock.
        let sweeping = File::create(root.join("scratch.lock"))?;
        sweeping.lock()?;
        for abandoned in fs::read_dir(&all_scratch)?.flatten().map(|entry| entry.path()) {
            if matches!(try_lock(&abandoned.join("lock")), Ok(Some(_))) {
                fs::remove_dir_all(&abandoned).ok();
            }
        }
        let scratch = all_scratch.join(crate::random_id());
        fs::create_dir(&scratch)?;
        let lock = try_lock(&scratch.join("lock"))?.context("the scratch folder is locked")?;
        let folder = Self { root, scratch, _scratch_lock: lock, _server_lock: None };
        crate::blobs::replay_abandoned(&folder)?;
        Ok(folder)
    }

    pub fn has_database(root: &Path) -> bool {
        root.join(DATABASE).is_file()
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn database(&self) -> PathBuf {
        self.root.join(DATABASE)
    }

    pub fn blobs(&self) -> PathBuf {
        self.root.join("blobs")
    }

    /// Holds small blobs until their own files are synced.
    pub(crate) fn journals(&self) -> PathBuf {
        self.root.join("journals")
    }

    /// Lists the blobs that may not have a row yet.
    pub(crate) fn unconfirmed(&self) -> PathBuf {
        self.root.join("unconfirmed")
    }

    /// A folder, not yet created, for what can be fetched or computed again.
    pub fn cache(&self, name: &str) -> PathBuf {
        self.root.join("cache").join(name)
    }

    /// This process's temporary files, on the same file system as the rest.
    pub fn scratch(&self) -> &Path {
        &self.scratch
    }
}

impl Drop for DataFolder {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.scratch).ok();
    }
}

fn try_lock(path: &Path) -> Result<Option<File>> {
    let file = File::options().create(true).append(true).open(path)?;
    Ok(crate::blobs::try_lock(&file)?.then_some(file))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sweeps_only_scratch_that_nobody_holds() {
        let root = tempfile::tempdir().unwrap();
        let running = DataFolder::open_alone(root.path()).unwrap();
        let abandoned = root.path().join("scratch/left-by-a-kill");
        fs::create_dir(&abandoned).unwrap();
        let second = DataFolder::open_alone(root.path()).err().unwrap();
        assert!(second.to_string().contains("another stackhasher server"));
        assert!(running.scratch().exists());
        assert!(!abandoned.exists());
    }
}
