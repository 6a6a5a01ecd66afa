//! Storing small files in groups, so that those which arrive together share their syncs.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use tempfile::NamedTempFile;
use tokio::sync::oneshot;

use super::{Spool, files};

const MOST_AT_ONCE: usize = 256;
/// Syncing a whole file system also waits for other people's writes, so it must save a lot.
const FEWEST_TOGETHER: usize = 4;

/// Its thread ends when it is dropped.
pub struct Keeper(mpsc::Sender<(Request, oneshot::Sender<io::Result<()>>)>);

/// The bytes, and where they belong.
type Request = (Spool, PathBuf);

impl Keeper {
    /// Files are renamed out of `scratch`, so its file system is theirs.
    pub fn start(scratch: &Path) -> Self {
        let (keeper, queue) = mpsc::channel();
        let (keeper, disk) = (Self(keeper), Disk::open(scratch));
        std::thread::spawn(move || {
            while let Ok(first) = queue.recv() {
                let group = std::iter::once(first).chain(queue.try_iter()).take(MOST_AT_ONCE);
                let (requests, answers): (Vec<_>, Vec<oneshot::Sender<_>>) = group.unzip();
                let outcomes = match &disk {
                    Some(disk) if requests.len() >= FEWEST_TOGETHER => {
                        keep_together(disk, requests)
                    }
                    _ => requests.into_iter().map(keep_alone).collect(),
                };
                for (answer, outcome) in answers.into_iter().zip(outcomes) {
                    answer.send(outcome).ok();
                }
            }
        });
        keeper
    }

    /// Returns once both the bytes and the name would survive a power cut.
    pub async fn keep(&self, spool: Spool, path: PathBuf) -> io::Result<()> {
        let (answer, outcome) = oneshot::channel();
        self.0.send(((spool, path), answer)).ok();
        outcome.await.map_err(io::Error::other)?
    }
}

fn keep_alone((spool, path): Request) -> io::Result<()> {
    files::keep_durably(spool.into_file()?, &path)
}

/// The bytes are synced before any name points to them, since a name may replace a good file.
fn keep_together(disk: &Disk, requests: Vec<Request>) -> Vec<io::Result<()>> {
    let write = |(spool, path): Request| Ok((spool.into_file()?, path));
    let name = |(file, path): (NamedTempFile, PathBuf)| {
        path.parent().filter(|folder| !folder.is_dir()).map_or(Ok(()), fs::create_dir_all)?;
        Ok(file.persist(path).map(drop)?)
    };
    let written = disk.sync(requests.into_iter().map(write).collect());
    disk.sync(written.into_iter().map(|written| written.and_then(name)).collect())
}

/// A file system that can be synced in one call.
struct Disk(File);

impl Disk {
    /// Others are left out because some, such as FUSE, take the call and do nothing.
    #[cfg(target_os = "linux")]
    fn open(folder: &Path) -> Option<Self> {
        const EXT4_XFS_BTRFS_OVERLAY: [u32; 4] = [0xef53, 0x5846_5342, 0x9123_683e, 0x794c_7630];
        let folder = File::open(folder).ok()?;
        let kind = rustix::fs::fstatfs(&folder).ok()?.f_type as u32;
        EXT4_XFS_BTRFS_OVERLAY.contains(&kind).then_some(Self(folder))
    }

    #[cfg(not(target_os = "linux"))]
    fn open(_: &Path) -> Option<Self> {
        None
    }

    /// Makes the steps that succeeded durable, or else fails them all.
    fn sync<T>(&self, steps: Vec<io::Result<T>>) -> Vec<io::Result<T>> {
        #[cfg(target_os = "linux")]
        if let Err(error) = rustix::fs::syncfs(&self.0) {
            return steps.iter().map(|_| Err(error.into())).collect();
        }
        steps
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    #[cfg(target_os = "linux")]
    fn a_file_that_cannot_be_kept_fails_alone_in_its_group() {
        let root = tempfile::tempdir().unwrap();
        fs::write(root.path().join("no-folder"), "").unwrap();
        let names = ["a/1", "no-folder/2", "a/3", "b/4"];
        let request = |name: &str| {
            let mut spool = Spool::new(root.path());
            spool.write_all(name.as_bytes()).unwrap();
            (spool, root.path().join(name))
        };
        let disk = Disk(File::open(root.path()).unwrap());
        let outcomes = keep_together(&disk, names.map(request).into());
        assert_eq!(Vec::from_iter(outcomes.iter().map(Result::is_ok)), [true, false, true, true]);
        assert_eq!(fs::read(root.path().join("b/4")).unwrap(), b"b/4");
        assert_eq!(fs::read_dir(root.path()).unwrap().count(), 3);
    }
}
