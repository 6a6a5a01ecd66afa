//! Storing a blob, and keeping hold of its bytes until a row refers to it.

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use tempfile::NamedTempFile;
use tokio::task::spawn_blocking;

use super::small_files::SmallFile;
use super::{Blob, Blobs, Spool, files};

/// A blob that has just been stored. Keep this until the row that refers to it is committed: if a
/// deletion of the same bytes comes between, [`Blobs::put_again`] needs it.
pub struct NewBlob {
    pub blob: Blob,
    content: Content,
    _list: Arc<File>,
}

enum Content {
    Small(Arc<Vec<u8>>),
    /// An open file can still be read after its name is deleted.
    Open(File),
    /// The caller's own file.
    At(PathBuf),
}

impl Blobs {
    /// Starts a blob: write to the spool, then [`Blobs::put`] it.
    pub fn spool(&self) -> Spool {
        Spool::new(self.0.folder.scratch())
    }

    /// Returns once the bytes would survive a power cut.
    pub async fn put(&self, spool: Spool) -> Result<NewBlob> {
        if self.0.remote.is_some() || !spool.is_small() {
            let (blob, file) =
                spawn_blocking(|| spool.finish()).await?.context("cannot store the file")?;
            return self.put_finished(blob, file).await;
        }
        let blob = Blob { hash: spool.hash(), size: spool.size() };
        let (list, bytes) = (self.list_as_unconfirmed(&blob)?, Arc::new(spool.into_bytes()));
        let (hash, home) = (blob.hash.clone(), self.home(&blob.hash)?);
        let file = SmallFile { hash, home, bytes: bytes.clone() };
        self.0.small_files.keep(file).await.context("cannot store the file")?;
        Ok(NewBlob { blob, content: Content::Small(bytes), _list: list })
    }

    /// [`Blobs::put`] for what [`Spool::finish`] gave.
    pub async fn put_finished(&self, blob: Blob, file: NamedTempFile) -> Result<NewBlob> {
        let list = self.list_as_unconfirmed(&blob)?;
        let open = match self.url(&blob.hash) {
            Some(url) => {
                self.0.s3.upload(&url, file.path(), None).await?;
                let (open, path) = file.into_parts();
                self.cache(path, &blob).await?;
                open
            }
            None => {
                let home = self.home(&blob.hash)?;
                let keep = spawn_blocking(move || files::keep_durably(file, &home));
                keep.await?.context("cannot store the file")?
            }
        };
        Ok(NewBlob { blob, content: Content::Open(open), _list: list })
    }

    /// Stores a copy of a file, which must stay for as long as the result is kept.
    pub async fn put_file(&self, path: &Path) -> Result<NewBlob> {
        let new = self.put_copy(File::open(path)?).await?;
        Ok(NewBlob { content: Content::At(path.to_owned()), ..new })
    }

    pub async fn put_again(&self, new: &NewBlob) -> Result<()> {
        let again = match &new.content {
            Content::Open(file) => self.put_copy(file.try_clone()?).await?,
            Content::At(path) => self.put_file(path).await?,
            Content::Small(bytes) => {
                let mut spool = self.spool();
                spool.append(bytes).await?;
                self.put(spool).await?
            }
        };
        anyhow::ensure!(again.blob == new.blob, "the file changed while it was being stored");
        Ok(())
    }

    async fn put_copy(&self, mut file: File) -> Result<NewBlob> {
        let mut spool = self.spool();
        let copy =
            move || file.rewind().and_then(|()| io::copy(&mut file, &mut spool)).and(Ok(spool));
        self.put(spawn_blocking(copy).await??).await
    }

    fn list_as_unconfirmed(&self, blob: &Blob) -> Result<Arc<File>> {
        let list = self.0.unconfirmed.add(&blob.hash, self.0.folder.scratch());
        list.context("cannot store the file")
    }
}
