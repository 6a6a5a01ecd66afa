//! Uploads and symbol files, stored by their hash in the data folder or in S3.

mod files;
mod journal;
mod put;
mod small_files;
mod spool;
mod unconfirmed;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result, ensure};
use crash::BlobHash;
pub(crate) use files::{keep_durably, remove as remove_file, try_lock, unless_absent};
pub(crate) use journal::replay_abandoned;
pub use put::NewBlob;
use small_files::SmallFiles;
pub use spool::Spool;
use tokio::task::spawn_blocking;
pub use unconfirmed::Unconfirmed;

use crate::{DataFolder, Db, S3, S3Url};

/// A stored file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Blob {
    pub hash: BlobHash,
    pub size: u64,
}

/// The store answered and does not have the blob, so trying again will not help.
#[derive(Debug, thiserror::Error)]
#[error("the stored file {0} is gone from the blob store and from every archive")]
pub struct BlobMissing(pub BlobHash);

/// The blob store. It does not know what refers to a blob: `records` does. Clones share it.
#[derive(Clone)]
pub struct Blobs(Arc<Shared>);

struct Shared {
    folder: Arc<DataFolder>,
    small_files: SmallFiles,
    unconfirmed: unconfirmed::Lists,
    s3: S3,
    /// Where blobs live if not in the data folder.
    remote: Option<S3Url>,
    cache_bytes: u64,
    cached_since_trim: AtomicU64,
}

impl Blobs {
    /// `cache_bytes` caps the local copies of blobs that live in S3.
    pub fn new(
        folder: Arc<DataFolder>,
        db: &Db,
        s3: S3,
        remote: Option<S3Url>,
        cache_bytes: u64,
    ) -> Self {
        Self(Arc::new(Shared {
            small_files: SmallFiles::start(&folder),
            unconfirmed: unconfirmed::Lists::new(&folder, &db.identity()),
            // The first copy trims what earlier runs left.
            cached_since_trim: AtomicU64::new(cache_bytes),
            folder,
            s3,
            remote,
            cache_bytes,
        }))
    }

    pub fn folder(&self) -> &DataFolder {
        &self.0.folder
    }

    /// A file with the blob's bytes, if the store has them. Open it soon: a copy that was fetched
    /// from S3 can be evicted.
    pub async fn local(&self, hash: &BlobHash) -> Result<Option<PathBuf>> {
        let home = self.home(hash)?;
        if self.0.remote.is_none() && home.try_exists()? {
            return Ok(Some(home));
        }
        let cached = self.cached(hash)?;
        match self.url(hash) {
            _ if files::touch(&cached) => Ok(Some(cached)),
            Some(url) => self.fetch(&url, hash).await,
            None => Ok(None),
        }
    }

    /// Whether the store itself has the blob. Archives do not count.
    pub async fn contains(&self, hash: &BlobHash) -> Result<bool> {
        let home = self.home(hash)?;
        match self.url(hash) {
            Some(url) => self.0.s3.exists(&url).await,
            None => Ok(home.try_exists()?),
        }
    }

    /// Deleting what is not there is no error.
    pub async fn delete(&self, hash: &BlobHash) -> Result<()> {
        self.drop_copy(hash)?;
        match self.url(hash) {
            Some(url) => self.0.s3.delete(&url).await,
            None => Ok(files::remove(&self.home(hash)?)?),
        }
    }

    /// Deletes this machine's copy of a blob that lives in S3.
    pub fn drop_copy(&self, hash: &BlobHash) -> Result<()> {
        Ok(files::remove(&self.cached(hash)?)?)
    }

    /// Waits until no journal holds, or could bring back, a blob that has been stored so far.
    pub async fn outlast_journals(&self) -> Result<()> {
        let folder = self.0.folder.clone();
        spawn_blocking(move || journal::outlast_all(&folder)).await?
    }

    /// Makes the deletions so far survive a power cut, where the file system has a way.
    pub async fn sync(&self) -> Result<()> {
        if journal::is_possible(&self.0.folder) {
            let folder = std::fs::File::open(self.0.folder.root())?;
            spawn_blocking(move || journal::sync_file_system(&folder)).await??;
        }
        Ok(())
    }

    /// Lists of blobs that were stored here, and whose rows are committed by now or never will be.
    pub fn take_unconfirmed(&self) -> Result<Vec<Unconfirmed>> {
        Ok(self.0.unconfirmed.take_closed()?)
    }

    /// The blobs in those lists, and those whose rows may still be on their way.
    pub fn unconfirmed(&self) -> Result<Vec<BlobHash>> {
        Ok(self.0.unconfirmed.all()?)
    }

    /// A part of all that the store holds, and the token for the next part.
    pub async fn list(&self, token: Option<String>) -> Result<(Vec<BlobHash>, Option<String>)> {
        let (names, next) = match &self.0.remote {
            Some(url) => {
                let (objects, next) = self.0.s3.list(&url.join(""), token).await?;
                let is_blob = |url: &S3Url, hash: &BlobHash| self.url(hash).as_ref() == Some(url);
                let names = objects.into_iter().filter_map(|object| {
                    let hash = BlobHash::from(crash::base_name(&object.url.key).to_owned());
                    is_blob(&object.url, &hash).then_some(hash)
                });
                (names.collect(), next)
            }
            None => {
                let part: u8 = token.map_or(Ok(0), |token| token.parse())?;
                let next = part.checked_add(1).map(|next| next.to_string());
                (names_in(&self.0.folder, &format!("{part:02x}"))?, next)
            }
        };
        Ok((names, next))
    }

    /// Whether the store's own copy of a blob has the bytes that its name promises.
    /// Gives `None` if it has no copy.
    pub async fn verify(&self, hash: &BlobHash) -> Result<Option<bool>> {
        let actual: BlobHash = if let Some(url) = self.url(hash) {
            let mut spool = self.spool();
            if !self.0.s3.download(&url, &mut spool).await? {
                return Ok(None);
            }
            spawn_blocking(move || spool.finish()).await??.0.hash
        } else {
            let home = self.home(hash)?;
            if !home.try_exists()? {
                return Ok(None);
            }
            let file = std::fs::File::open(home)?;
            let read = move || blake3::Hasher::new().update_reader(file).map(|it| it.finalize());
            spawn_blocking(read).await??.into()
        };
        Ok(Some(actual == *hash))
    }

    /// Fails if the store cannot be reached.
    pub async fn check(&self) -> Result<()> {
        match &self.0.remote {
            Some(url) => self.0.s3.check_bucket(url).await,
            None => Ok(()),
        }
    }

    /// Makes a local copy of a blob that lies at `url`, if it does.
    pub async fn fetch(&self, url: &S3Url, hash: &BlobHash) -> Result<Option<PathBuf>> {
        let mut spool = self.spool();
        if !self.0.s3.download(url, &mut spool).await? {
            return Ok(None);
        }
        let (blob, file) = spawn_blocking(move || spool.finish()).await??;
        if blob.hash != *hash {
            return Err(BlobMissing(hash.clone())).context(format!("{url} has been altered"));
        }
        self.cache(file.into_temp_path(), &blob).await?;
        self.cached(hash).map(Some)
    }

    async fn cache(&self, file: tempfile::TempPath, blob: &Blob) -> Result<()> {
        let Shared { folder, cache_bytes, cached_since_trim, .. } = &*self.0;
        let trim_due = cached_since_trim.fetch_add(blob.size, Ordering::Relaxed) > cache_bytes / 10;
        if trim_due {
            cached_since_trim.store(0, Ordering::Relaxed);
        }
        let (path, cache, limit) = (self.cached(&blob.hash)?, folder.cache("blobs"), *cache_bytes);
        spawn_blocking(move || {
            files::keep(file, &path)?;
            if trim_due {
                files::trim_cache(&cache, limit);
            }
            Ok(())
        })
        .await?
    }

    fn home(&self, hash: &BlobHash) -> Result<PathBuf> {
        home_in(&self.0.folder, hash)
    }

    fn cached(&self, hash: &BlobHash) -> Result<PathBuf> {
        Ok(self.0.folder.cache("blobs").join(relative_path(hash)?))
    }

    fn url(&self, hash: &BlobHash) -> Option<S3Url> {
        Some(self.0.remote.as_ref()?.join(&relative_path(hash).ok()?))
    }
}

/// The blobs in a data folder.
pub(crate) fn in_folder(folder: &DataFolder) -> Result<Vec<BlobHash>> {
    let parts = (0..=u8::MAX).map(|part| names_in(folder, &format!("{part:02x}")));
    Ok(parts.collect::<Result<Vec<_>>>()?.concat())
}

fn names_in(folder: &DataFolder, part: &str) -> Result<Vec<BlobHash>> {
    let mut hashes = Vec::new();
    let entries = unless_absent(std::fs::read_dir(folder.blobs().join(part)))?;
    for entry in entries.into_iter().flatten() {
        let hash = BlobHash::from(entry?.file_name().to_string_lossy().into_owned());
        hashes.extend(Some(hash).filter(|it| it.is_well_formed() && it.as_str().starts_with(part)));
    }
    Ok(hashes)
}

pub(crate) fn home_in(folder: &DataFolder, hash: &BlobHash) -> Result<PathBuf> {
    Ok(folder.blobs().join(relative_path(hash)?))
}

pub(crate) fn relative_path(hash: &BlobHash) -> Result<String> {
    ensure!(hash.is_well_formed(), "`{hash}` is not the hash of a stored file");
    Ok(format!("{}/{hash}", &hash.as_str()[..2]))
}
