//! Finding a symbol file's supplements in the catalog, and converting it with them.

use std::path::PathBuf;

use anyhow::Result;
use records::symbols::arrivals;
use records::symbols::files::{self, SymbolFile, filed_under_many};
use store::{BlobMissing, Tx};

use super::Symbols;
use super::worker::{Fault, Task};
use crate::symbol_file::supplement::{MissingSupplements, SupplementId, shared_folders};

impl Symbols {
    /// The cache of `file` with whichever supplements are here, or why there is none. `alone` is
    /// its cache without any.
    pub(super) async fn supplemented(
        &self,
        file: &SymbolFile,
        alone: PathBuf,
    ) -> Result<Result<PathBuf, String>> {
        let (caches, path) = (self.0.caches.clone(), alone.clone());
        let Some(lack) = tokio::task::spawn_blocking(move || caches.lack(&path)).await? else {
            return Ok(Ok(alone));
        };
        self.note_lack(file, &lack).await?;
        let keys = lack.ids.iter().map(|id| id.0.clone()).collect();
        let mut candidates = filed_under_many(self.db(), keys).await?;
        candidates.retain(|it| it.error.is_none() && !is_of_other_version(it, file));
        candidates
            .sort_by_key(|it| (it.added_at.duration_since(file.added_at).abs(), it.id.clone()));
        let chosen = lack.choose(&candidates, |it| &it.info, |it| nearness(it, file));
        if chosen.is_empty() {
            return Ok(Ok(alone));
        }

        let origins = chosen.iter().copied().chain([file]).map(SymbolFile::origin);
        let origin = Vec::from_iter(origins).join(" ");
        let turn = self.0.conversions.named(&origin);
        let _turn = turn.lock().await;
        let cache = self.0.caches.path(&origin);
        if self.is_intact(&cache).await? {
            return Ok(Ok(cache));
        }
        self.convert_with(file, &chosen, cache).await
    }

    async fn convert_with(
        &self,
        file: &SymbolFile,
        chosen: &[&SymbolFile],
        cache: PathBuf,
    ) -> Result<Result<PathBuf, String>> {
        let mut paths = Vec::new();
        for file in [file].iter().chain(chosen) {
            match self.local_path(file).await {
                Ok(path) if std::fs::File::open(&path).is_ok() => paths.push(path),
                Err(error) if file.blob.is_some() && !error.is::<BlobMissing>() => {
                    return Err(error);
                }
                _ => {
                    return Ok(Err(format!(
                        "{} cannot be opened on this machine",
                        file.label.name
                    )));
                }
            }
        }
        let (path, info) = (paths.remove(0), file.info.clone());
        let task = Task::Convert { path, info, supplements: paths, cache: cache.clone() };
        let converted = self.0.readers.read::<()>(task).await?;
        self.trim_caches().await?;
        match converted {
            Ok(()) => Ok(Ok(cache)),
            Err(fault @ Fault::Machine(_)) => Err(fault.into()),
            // The file converts alone, so its supplements are at fault.
            Err(fault) => {
                let cause = fault.to_string();
                tracing::warn!("the supplements of {} are set aside: {cause}", file.label.name);
                files::set_aside(self.db(), chosen, &cause).await.map(|()| Err(cause))
            }
        }
    }

    /// Files `file` under what it lacks, for [`users_of`]. The lock orders this against arrivals: a
    /// supplement is either found afterwards, or finds these keys.
    async fn note_lack(&self, file: &SymbolFile, lack: &MissingSupplements) -> Result<()> {
        if let Some(id) = lack.ids.first()
            && files::has_key(self.db(), &file.id, &lack_key(id)).await?
        {
            return Ok(());
        }
        let mut tx = self.db().begin().await?;
        arrivals::lock(&mut tx).await?;
        let keys = lack.ids.iter().map(|id| (file.id.as_str(), lack_key(id))).collect();
        files::add_keys(&mut tx, keys).await?;
        tx.commit().await
    }
}

/// The files that have been found to lack a supplement.
pub(super) async fn users_of(tx: &mut Tx, supplement: &SymbolFile) -> Result<Vec<SymbolFile>> {
    if supplement.info.supplies.is_empty() {
        return Ok(Vec::new());
    }
    let mut users =
        filed_under_many(tx, supplement.info.supplies.iter().map(lack_key).collect()).await?;
    users.retain(|user| !is_of_other_version(supplement, user));
    Ok(users)
}

fn lack_key(id: &SupplementId) -> String {
    format!("lacks:{}", id.0)
}

/// The id of a split unit can outlive a release, but that of a shared file is a hash of it all.
fn is_of_other_version(supplement: &SymbolFile, file: &SymbolFile) -> bool {
    let versions = supplement.label.version.as_ref().zip(file.label.version.as_ref());
    supplement.info.code_id.is_none() && versions.is_some_and(|(a, b)| a != b)
}

fn nearness(supplement: &SymbolFile, file: &SymbolFile) -> (bool, usize) {
    let paths = supplement.path.as_ref().zip(file.path.as_ref());
    (supplement.label.version == file.label.version, paths.map_or(0, |(a, b)| shared_folders(a, b)))
}
