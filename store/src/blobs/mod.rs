//! Uploads and symbol files, stored by their hash in the data folder or in S3.

mod files;
mod journal;
mod keeper;
mod spool;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result, ensure};
use crash::BlobHash;
pub use files::trim_cache;
pub(crate) use files::{keep_durably, remove as remove_file};
pub(crate) use journal::replay_abandoned;
use keeper::{Keeper, SmallFile};
pub use spool::Spool;
use tempfile::NamedTempFile;
use tokio::task::spawn_blocking;

use crate::{DataFolder, Db, S3, S3Error, S3Url, sql};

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

/// The blob store. Clones share it.
#[derive(Clone)]
pub struct Blobs(Arc<Shared>);

struct Shared {
    folder: Arc<DataFolder>,
    keeper: Keeper,
    db: Db,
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
        db: Db,
        s3: S3,
        remote: Option<S3Url>,
        cache_bytes: u64,
    ) -> Self {
        // The first copy trims what earlier runs left.
        let cached_since_trim = AtomicU64::new(cache_bytes);
        let keeper = Keeper::start(&folder);
        Self(Arc::new(Shared { folder, keeper, db, s3, remote, cache_bytes, cached_since_trim }))
    }

    pub fn folder(&self) -> &DataFolder {
        &self.0.folder
    }

    /// Starts a blob: write to the spool, then [`Blobs::put`] it.
    pub fn spool(&self) -> Spool {
        Spool::new(self.0.folder.scratch())
    }

    /// Returns once the bytes would survive a power cut.
    pub async fn put(&self, spool: Spool) -> Result<Blob> {
        if self.0.remote.is_some() || !spool.is_small() {
            return self.keep(|| spool.finish()).await;
        }
        let blob = Blob { hash: spool.hash(), size: spool.size() };
        let (hash, home) = (blob.hash.clone(), self.home(&blob.hash)?);
        let file = SmallFile { hash, home, bytes: spool.into_bytes() };
        self.0.keeper.keep(file).await.context("cannot store the file")?;
        Ok(blob)
    }

    /// [`Blobs::put`] for what [`Spool::finish`] gave.
    pub async fn put_finished(&self, blob: Blob, file: NamedTempFile) -> Result<Blob> {
        self.keep(|| Ok((blob, file))).await
    }

    async fn keep(
        &self,
        finish: impl FnOnce() -> std::io::Result<(Blob, NamedTempFile)> + Send + 'static,
    ) -> Result<Blob> {
        let blobs = self.clone();
        let (blob, waiting) = spawn_blocking(move || {
            let (blob, file) = finish()?;
            if blobs.0.remote.is_some() {
                return anyhow::Ok((blob, Some(file)));
            }
            files::keep_durably(file, &blobs.home(&blob.hash)?)?;
            Ok((blob, None))
        })
        .await?
        .context("cannot store the file")?;
        if let (Some(file), Some(url)) = (waiting, self.url(&blob.hash)) {
            self.0.s3.upload(&url, file.path(), None).await?;
            self.cache(file.into_temp_path(), &blob).await?;
        }
        Ok(blob)
    }

    /// Stores a copy of a file.
    pub async fn put_file(&self, path: &Path) -> Result<Blob> {
        let (mut spool, path) = (self.spool(), path.to_owned());
        let copy =
            move || std::io::copy(&mut std::fs::File::open(path)?, &mut spool).map(|_| spool);
        self.put(spawn_blocking(copy).await??).await
    }

    /// A file with the blob's bytes, fetched from S3 or from an archive if need be. Open it soon:
    /// a fetched copy can be evicted. Fails with [`BlobMissing`] if the blob is nowhere.
    pub async fn local(&self, hash: &BlobHash) -> Result<PathBuf> {
        let home = self.home(hash)?;
        if self.0.remote.is_none() && home.try_exists()? {
            return Ok(home);
        }
        let cached = self.cached(hash)?;
        if files::touch(&cached) {
            return Ok(cached);
        }
        if let Some(url) = self.url(hash)
            && self.fetch(&url, hash).await?
        {
            return Ok(cached);
        }
        let archived = sql("SELECT url FROM archived_blobs WHERE blob = ?").bind(hash);
        let mut failure = anyhow::Error::from(BlobMissing(hash.clone()));
        for url in archived.all::<String>(&self.0.db).await? {
            match self.fetch(&url.parse()?, hash).await {
                Ok(true) => return Ok(cached),
                Ok(false) => {}
                // Such as an object that has gone to Glacier. It must not hold up other work.
                Err(error) if error.downcast_ref().is_some_and(S3Error::is_refusal) => {
                    failure = failure.context(format!("{error:#}"));
                }
                Err(error) => failure = error,
            }
        }
        Err(failure)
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
        files::remove(&self.cached(hash)?)?;
        match self.url(hash) {
            Some(url) => self.0.s3.delete(&url).await,
            None => Ok(files::remove(&self.home(hash)?)?),
        }
    }

    /// The blobs in the data folder, with their files.
    pub fn in_folder(&self) -> Result<Vec<(BlobHash, PathBuf)>> {
        let folder = self.0.folder.blobs();
        let mut blobs = Vec::new();
        if folder.try_exists()? {
            for entry in walkdir::WalkDir::new(folder).min_depth(2).sort_by_file_name() {
                let entry = entry?;
                let hash = BlobHash::from(entry.file_name().to_string_lossy().into_owned());
                blobs.extend(hash.is_well_formed().then(|| (hash, entry.into_path())));
            }
        }
        Ok(blobs)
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

    async fn fetch(&self, url: &S3Url, hash: &BlobHash) -> Result<bool> {
        let mut spool = self.spool();
        if !self.0.s3.download(url, &mut spool).await? {
            return Ok(false);
        }
        let (blob, file) = spawn_blocking(move || spool.finish()).await??;
        if blob.hash != *hash {
            return Err(BlobMissing(hash.clone())).context(format!("{url} has been altered"));
        }
        self.cache(file.into_temp_path(), &blob).await?;
        Ok(true)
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

fn home_in(folder: &DataFolder, hash: &BlobHash) -> Result<PathBuf> {
    Ok(folder.blobs().join(relative_path(hash)?))
}

pub(crate) fn relative_path(hash: &BlobHash) -> Result<String> {
    ensure!(hash.is_well_formed(), "`{hash}` is not the hash of a stored file");
    Ok(format!("{}/{hash}", &hash.as_str()[..2]))
}
