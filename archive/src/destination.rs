//! One archive in S3: reading it, with every object checked against its checksum.

use std::collections::HashSet;

use anyhow::{Result, bail};
use crash::BlobHash;
use records::archives::{self, Holdings};
use serde::de::DeserializeOwned;
use store::jobs::{Note, Permanent, Run, Step, Transfers, is_permanent};
use store::{Blob, Db, S3Error, S3Url, Tx};
use tempfile::NamedTempFile;
use tokio::task::{block_in_place, spawn_blocking};

use crate::format::{HEAD, LineReader, Link, Manifest, Object};

const LARGEST_MANIFEST: u64 = 1 << 30;

#[derive(Clone)]
pub struct Archive {
    pub holdings: Holdings,
    /// Ends in a slash, unless it is a whole bucket.
    pub url: S3Url,
    pub transfers: Transfers,
}

/// The lines of a file that has been downloaded and checked.
pub struct Lines(LineReader);

/// The manifests from newest to oldest, each less the objects that a newer one removed.
pub struct Walk<'a> {
    archive: &'a Archive,
    segment: u64,
    /// Unknown after a damaged manifest.
    expected: Option<BlobHash>,
    removed: HashSet<String>,
    lost_in_a_row: u32,
    has_lost_any: bool,
}

impl Archive {
    pub fn new(url: &S3Url, transfers: Transfers) -> Self {
        let url = url.join("");
        Self { holdings: Holdings::new(transfers.run.db().clone(), url.clone()), url, transfers }
    }

    /// Every archive that this server has written to or restored from.
    pub async fn all(transfers: &Transfers) -> Result<Vec<Self>> {
        let urls = archives::urls(transfers.run.db()).await?;
        Ok(urls.iter().map(|url| Self::new(url, transfers.clone())).collect())
    }

    pub fn run(&self) -> &Run {
        &self.transfers.run
    }

    pub fn db(&self) -> &Db {
        self.run().db()
    }

    /// The name under which a continuous export reads the `processed` stream.
    pub fn consumer(&self) -> String {
        format!("export/{}", self.holdings.id())
    }

    /// Notes that these originals can be fetched back from here.
    pub async fn remember(&self, tx: &mut Tx, originals: &[Object]) -> Result<()> {
        let originals = originals.iter().map(|it| (&it.blake3, it.path.as_str()));
        self.holdings.add_originals(tx, originals.collect()).await
    }

    /// Stops counting on objects, so that the next export writes their contents again.
    pub async fn forget(&self, paths: &[String]) -> Result<()> {
        const AT_ONCE: usize = 1024;
        let (originals, files): (Vec<_>, Vec<_>) =
            paths.iter().partition(|path| path.starts_with("originals/"));
        for paths in originals.chunks(AT_ONCE) {
            let blobs = paths.iter().map(|path| Ok(Object::at(path)?.blake3));
            self.holdings.forget_originals(&blobs.collect::<Result<Vec<_>>>()?).await?;
        }
        self.holdings.forget_files(files).await
    }

    /// Turns a permanent error into a failure of the object at `path`, which the job goes on from.
    pub async fn or_report<T>(&self, path: &str, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if is_permanent(&error) => {
                let notes = vec![Note::failure(self.url.join(path), &error)];
                self.run().report(Step { notes, ..Step::default() }).await.map(|()| None)
            }
            other => other.map(Some),
        }
    }

    /// Downloads an object. If it is missing or altered, the error is permanent.
    pub async fn fetch(&self, object: &Object) -> Result<(Blob, NamedTempFile)> {
        let problem = match self.download(&object.path, object.size).await? {
            Some((blob, file)) if blob.hash == object.blake3 => return Ok((blob, file)),
            Some(_) => "has been altered: its checksum is not the one in the manifest",
            None => "is missing",
        };
        self.forget(std::slice::from_ref(&object.path)).await?;
        bail!(Permanent(problem.to_owned()))
    }

    pub async fn lines(&self, file: &Object) -> Result<Lines> {
        Ok(Lines(LineReader::new(self.fetch(file).await?.1.into_file())?))
    }

    /// The newest manifest, or `None` if there is no archive here.
    pub async fn head(&self) -> Result<Option<Link>> {
        let head = self.manifest(HEAD).await.map_err(|error| match is_permanent(&error) {
            true => Permanent(format!("{} {error:#}", self.url.join(HEAD))).into(),
            false => error,
        });
        Ok(head?.map(|(link, _)| link))
    }

    pub async fn manifest(&self, path: &str) -> Result<Option<(Link, Manifest)>> {
        let Some((blob, file)) = self.download(path, 0).await? else { return Ok(None) };
        if blob.size > LARGEST_MANIFEST {
            bail!(Permanent("is too large for a manifest".to_owned()));
        }
        let bytes = tokio::fs::read(file.path()).await?;
        let manifest = Manifest::parse(&bytes).map_err(|error| Permanent(format!("{error:#}")))?;
        Ok(Some((Link { segment: manifest.segment, blake3: blob.hash }, manifest)))
    }

    pub fn walk(&self, head: &Link) -> Walk<'_> {
        let (segment, expected) = (head.segment, Some(head.blake3.clone()));
        Walk {
            archive: self,
            segment,
            expected,
            removed: HashSet::new(),
            lost_in_a_row: 0,
            has_lost_any: false,
        }
    }

    async fn download(&self, path: &str, size: u64) -> Result<Option<(Blob, NamedTempFile)>> {
        match self.transfers.download(&self.url.join(path), size).await {
            Ok(download) => Ok(Some(spawn_blocking(|| download.spool.finish()).await??)),
            Err(error) if error.downcast_ref().is_some_and(S3Error::is_missing_key) => Ok(None),
            Err(error) => Err(error),
        }
    }
}

impl Lines {
    pub fn chunk<T: DeserializeOwned>(&mut self) -> Result<Option<Vec<T>>> {
        block_in_place(|| self.0.chunk())
    }
}

impl Walk<'_> {
    /// A wrong segment number must not send us after billions of manifests.
    const MOST_LOST_IN_A_ROW: u32 = 1000;

    /// Reports a manifest that is missing or altered, and goes on with the one before it.
    pub async fn next(&mut self) -> Result<Option<Manifest>> {
        while self.segment > 0 && self.lost_in_a_row < Self::MOST_LOST_IN_A_ROW {
            let path = Manifest::path(self.segment);
            self.segment -= 1;
            let outcome = self.read(&path).await;
            let Some(mut manifest) = self.archive.or_report(&path, outcome).await? else {
                (self.lost_in_a_row, self.has_lost_any) = (self.lost_in_a_row + 1, true);
                continue;
            };
            manifest.files.retain(|file| !self.removed.contains(&file.path));
            manifest.originals.retain(|original| !self.removed.contains(&original.path));
            self.removed.extend(manifest.removed.iter().cloned());
            (self.expected, self.lost_in_a_row) = (manifest.previous_blake3.clone(), 0);
            return Ok(Some(manifest));
        }
        Ok(None)
    }

    /// The files of all remaining manifests, those with the newest lines first, and whether
    /// every manifest could be read.
    pub async fn files(mut self) -> Result<(Vec<Object>, bool)> {
        let mut files = Vec::new();
        while let Some(manifest) = self.next().await? {
            files.extend(manifest.files);
        }
        files.sort_by_key(|file| std::cmp::Reverse(file.place().1));
        Ok((files, !self.has_lost_any))
    }

    async fn read(&mut self, path: &str) -> Result<Manifest> {
        let expected = self.expected.take();
        match self.archive.manifest(path).await? {
            None => bail!(Permanent("is missing".to_owned())),
            Some((link, _)) if expected.is_some_and(|expected| expected != link.blake3) => {
                let altered = "has been altered, or else the next manifest or manifest.json has";
                bail!(Permanent(altered.to_owned()))
            }
            Some((_, manifest)) => Ok(manifest),
        }
    }
}
