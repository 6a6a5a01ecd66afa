//! The folder of converted symbol files, in which anything may be damaged or deleted at any time.

use std::collections::HashMap;
use std::fs::{self, File, FileTimes};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use bytesize::ByteSize;

use super::locks::lock;
use crate::symbol_file::supplement::MissingSupplements;
use crate::symbol_file::{CACHE_VERSION, Cache, SymbolInfo};

/// A file that was used this recently may be about to be opened.
const IN_USE: Duration = Duration::from_secs(60);
const MOST_REMEMBERED: usize = 10_000;

/// Changes when a file is written to.
pub type Stamp = (u64, SystemTime);

pub fn stamp(path: &Path) -> Option<Stamp> {
    let metadata = path.metadata().ok()?;
    Some((metadata.len(), metadata.modified().ok()?))
}

type Verified = (SymbolInfo, Option<Arc<MissingSupplements>>);

/// The folder, with its limit and a memory of the files that were found intact.
pub struct Caches {
    folder: PathBuf,
    limit: ByteSize,
    verified: Mutex<HashMap<PathBuf, (Stamp, Verified)>>,
}

impl Caches {
    pub fn new(folder: PathBuf, limit: ByteSize) -> Self {
        Self { folder, limit, verified: Mutex::default() }
    }

    /// Where the cache of whatever `origin` names belongs.
    pub fn path(&self, origin: &str) -> PathBuf {
        let hash = blake3::hash(origin.as_bytes()).to_hex();
        self.folder.join(format!("{}.v{CACHE_VERSION}", &hash[..32]))
    }

    /// What a cache was made from, unless it is absent or damaged.
    pub fn verify(&self, path: &Path) -> Option<SymbolInfo> {
        Some(self.verified(path)?.0)
    }

    /// What an intact cache was converted without.
    pub fn lack(&self, path: &Path) -> Option<Arc<MissingSupplements>> {
        self.verified(path)?.1
    }

    fn verified(&self, path: &Path) -> Option<Verified> {
        let used = FileTimes::new().set_accessed(SystemTime::now());
        File::open(path).and_then(|file| file.set_times(used)).ok();
        let now = stamp(path)?;
        if let Some((_, known)) = lock(&self.verified).get(path).filter(|(then, _)| *then == now) {
            return Some(known.clone());
        }
        let cache = Cache::open(path).inspect_err(|cause| tracing::warn!("{cause}; remaking it"));
        let header = cache.ok()?.header;
        let known = (header.info, header.lack.map(Arc::new));
        let mut verified = lock(&self.verified);
        if verified.len() >= MOST_REMEMBERED {
            verified.clear();
        }
        verified.insert(path.to_owned(), (now, known.clone()));
        Some(known)
    }

    /// Deletes the caches that were used longest ago, until the rest fit the limit.
    pub fn trim(&self) {
        let paths = fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|it| it.path());
        let describe = |path: PathBuf| {
            let metadata = path.metadata().ok()?;
            Some((metadata.accessed().ok()?.max(metadata.modified().ok()?), metadata.len(), path))
        };
        let mut files: Vec<_> = paths.filter_map(describe).collect();
        files.sort();
        let mut total: u64 = files.iter().map(|(_, size, _)| size).sum();
        for (used, size, path) in files {
            if total <= self.limit.as_u64() || used.elapsed().is_ok_and(|age| age < IN_USE) {
                break;
            }
            if fs::remove_file(path).is_ok() {
                total -= size;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trimming_takes_the_oldest_and_spares_the_newest() {
        let folder = tempfile::tempdir().unwrap();
        let caches = |limit| Caches::new(folder.path().to_owned(), ByteSize(limit));
        let paths = [300, 200, 0].map(|age| {
            let path = caches(0).path(&age.to_string());
            let file = File::create(&path).unwrap();
            file.set_len(10).unwrap();
            let then = SystemTime::now() - Duration::from_secs(age);
            file.set_times(FileTimes::new().set_accessed(then).set_modified(then)).unwrap();
            path
        });
        caches(20).trim();
        assert_eq!(paths.each_ref().map(|path| path.exists()), [false, true, true]);
        caches(0).trim();
        assert_eq!(paths.each_ref().map(|path| path.exists()), [false, false, true]);
    }
}
