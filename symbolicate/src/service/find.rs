//! Answering a worker's question for a module: from the catalog, then from the symbol servers.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use metrics::counter;
use records::symbols::files;
use store::BlobMissing;
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;

use super::worker::{Fault, Pool, Task};
use super::{SymbolFile, Symbols};
use crate::matching::Choice;
use crate::sources::download::Download;
use crate::sources::remotes::Failure;
use crate::symbol_file::Kind;
use crate::{Found, Wanted};

/// A build has a binary, a debug file and a Breakpad file. More than that are copies.
const MOST_FILES: usize = 8;

impl Symbols {
    /// Fails only if the database, the blob store or the disk does.
    pub(super) async fn find(&self, wanted: Wanted) -> Result<Found> {
        let found = self.find_in_catalog(&wanted).await?;
        self.ask_remotes(wanted, found).await
    }

    pub(super) async fn find_in_catalog(&self, wanted: &Wanted) -> Result<Found> {
        let (choice, mut files) = self.choose(wanted).await?;
        files.sort_by_key(|file| file.info.kind == Kind::Sources);
        let mut found = Found {
            by_name: matches!(choice, Choice::Build { by_name: true, .. }),
            ambiguous: choice == Choice::Ambiguous,
            ..Found::default()
        };
        for file in files {
            let mut cache = self.cache_of(&file).await?;
            if let Ok(alone) = &cache {
                match self.supplemented(&file, alone.clone()).await? {
                    Ok(whole) => cache = Ok(whole),
                    Err(cause) => found.unavailable = Some(format!("{}: {cause}", file.label.name)),
                }
            }
            match cache {
                Ok(cache) if found.caches.contains(&cache) => {}
                Ok(cache) => found.caches.push(cache),
                Err(cause) => found.unavailable = Some(format!("{}: {cause}", file.label.name)),
            }
            if found.caches.len() == MOST_FILES {
                break;
            }
        }
        Ok(found)
    }

    pub(super) async fn ask_remotes(&self, wanted: Wanted, found: Found) -> Result<Found> {
        if self.0.remotes.is_empty() {
            return Ok(found);
        }
        let (shared, span) = (self.0.clone(), tracing::Span::current());
        Ok(spawn_blocking(move || span.in_scope(|| shared.remotes.complete(&wanted, found)))
            .await?)
    }

    pub(super) async fn trim_caches(&self) -> Result<()> {
        let caches = self.0.caches.clone();
        Ok(spawn_blocking(move || caches.trim()).await?)
    }

    /// The converted form of a file, made now if it is absent or damaged; or why there is none.
    async fn cache_of(&self, file: &SymbolFile) -> Result<Result<PathBuf, String>> {
        if let Some(error) = &file.error {
            return Ok(Err(error.clone()));
        }
        let origin = file.origin();
        let turn = self.0.conversions.named(&origin);
        let _turn = turn.lock().await;
        let cache = self.0.caches.path(&origin);
        Ok(if self.is_intact(&cache).await? {
            Ok(cache)
        } else {
            self.convert(file, cache).await?
        })
    }

    pub(super) async fn is_intact(&self, cache: &Path) -> Result<bool> {
        let (caches, path) = (self.0.caches.clone(), cache.to_owned());
        let intact = spawn_blocking(move || caches.verify(&path)).await?.is_some();
        let outcome = if intact { "hit" } else { "miss" };
        counter!("symbol_cache_requests_total", "outcome" => outcome).increment(1);
        Ok(intact)
    }

    async fn convert(&self, file: &SymbolFile, cache: PathBuf) -> Result<Result<PathBuf, String>> {
        // Whoever had the turn before may have just found it to be poison.
        if let Some(error) = files::get(self.db(), &file.id).await?.and_then(|now| now.error) {
            return Ok(Err(error));
        }
        let converted = match self.local_path(file).await {
            Err(error) if error.is::<BlobMissing>() => Err(Fault::Input(error.to_string())),
            Err(error) if file.blob.is_some() => return Err(error),
            Ok(path) if file.blob.is_some() || std::fs::File::open(&path).is_ok() => {
                let (info, supplements) = (file.info.clone(), Vec::new());
                let task = Task::Convert { path, info, supplements, cache: cache.clone() };
                self.0.readers.read::<()>(task).await?
            }
            _ => return Ok(Err("the file cannot be opened on this machine".to_owned())),
        };
        self.trim_caches().await?;
        match converted {
            Ok(()) => Ok(Ok(cache)),
            Err(fault @ Fault::Machine(_)) => Err(fault.into()),
            Err(fault) => {
                let cause = fault.to_string();
                tracing::warn!("the symbol file {} is set aside: {cause}", file.label.name);
                files::set_aside(self.db(), &[file], &cause).await?;
                Ok(Err(cause))
            }
        }
    }
}

/// Converts a download in a worker. It is called on a blocking thread.
pub(super) fn download_converter(readers: Arc<Pool>) -> impl Fn(Download) -> Result<bool, Failure> {
    let runtime = Handle::current();
    move |download| match runtime.block_on(readers.read(Task::Download(download))) {
        Ok(Ok(is_wanted)) => Ok(is_wanted),
        Ok(Err(Fault::Machine(cause))) => Err(Failure::ThisFile(cause)),
        Ok(Err(fault)) => Err(Failure::Unusable(fault.to_string())),
        Err(error) => Err(Failure::ThisFile(format!("{error:#}"))),
    }
}
