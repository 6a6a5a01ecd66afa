//! Keeping the catalog in step with the files and folders that `--symbols` names.
//!
//! A file is read where it lies. Only the members of archives are copied to the blob store.

use std::collections::{HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use records::symbols::files::{self, Label, SymbolFile};
use records::symbols::folders::{self, SeenFile};
use records::symbols::{arrivals, short_hash};
use store::{Backoff, NewBlob};
use walkdir::WalkDir;

use super::add::{Contents, member_name};
use super::{Symbols, repair};
use crate::sources::may_hold_symbols;

const SCAN_INTERVAL: Duration = Duration::from_secs(1);
/// Between two scans lie this many times the time that one takes.
const REST_FACTOR: u32 = 200;
const FILES_PER_COMMIT: usize = 256;

/// What the catalog knows of the folders.
pub(super) struct Watch {
    stamps: HashSet<String>,
    rest: Duration,
}

impl Symbols {
    /// Catches up with what changed while no server ran.
    pub(super) async fn read_folders(&self) -> Watch {
        let mut backoff = Backoff::new("reading the symbol folders");
        loop {
            if let Some(watch) = backoff.check(self.first_scan().await).await {
                return watch;
            }
        }
    }

    pub(super) async fn watch_folders(&self, mut watch: Watch) {
        let mut backoff = Backoff::new("watching the symbol folders");
        while !self.0.folders.is_empty() {
            tokio::time::sleep(watch.rest).await;
            backoff.check(self.scan(&mut watch).await).await;
        }
    }

    async fn first_scan(&self) -> Result<Watch> {
        let known = folders::all(self.db()).await?;
        // Another process may have been given other folders.
        let is_ours = |SeenFile { path, .. }: &SeenFile| {
            !self.db().is_shared()
                || self.0.folders.iter().any(|it| Path::new(path).starts_with(it))
        };
        let stamps = known.into_iter().filter(is_ours).map(|it| it.stamp).collect();
        let mut watch = Watch { stamps, rest: SCAN_INTERVAL };
        self.scan(&mut watch).await.map(|()| watch)
    }

    async fn scan(&self, watch: &mut Watch) -> Result<()> {
        let (shared, started) = (self.0.clone(), Instant::now());
        let walk = move || list(&shared.folders, shared.records.blobs().folder().root());
        let present = tokio::task::spawn_blocking(walk).await?;
        watch.rest = SCAN_INTERVAL.max(REST_FACTOR * started.elapsed());

        let gone =
            Vec::from_iter(watch.stamps.iter().filter(|stamp| !present.contains_key(*stamp)));
        if !gone.is_empty() {
            folders::forget(self.db(), gone).await?;
            watch.stamps.retain(|stamp| present.contains_key(stamp));
        }
        let new = present.into_iter().filter(|(stamp, _)| !watch.stamps.contains(stamp));
        let mut new = Vec::from_iter(new.map(|(stamp, path)| SeenFile { stamp, path }))
            .into_iter()
            .peekable();
        let mut found = Vec::new();
        while let Some(file) = new.next() {
            found.push(self.symbols_at(file).await?);
            // An archive's members take room in the scratch folder until they are committed.
            let is_archive = found.last().is_some_and(|it| !it.copies.is_empty());
            if is_archive || found.len() == FILES_PER_COMMIT || new.peek().is_none() {
                self.take_in(&found).await?;
                watch.stamps.extend(found.drain(..).map(|it| it.seen.stamp));
            }
        }
        Ok(())
    }

    async fn take_in(&self, found: &[FoundFile]) -> Result<()> {
        let copies = Vec::from_iter(found.iter().flat_map(|it| &it.copies));
        let mut tx = self.0.records.begin_with(&copies).await?;
        arrivals::lock(&mut tx).await?;
        folders::add(&mut tx, &Vec::from_iter(found.iter().map(|it| it.seen.clone()))).await?;
        let mut arrived = Vec::new();
        for FoundFile { seen, symbols, .. } in found {
            let new =
                files::add(&mut tx, &Vec::from_iter(symbols.values()), Some(&seen.stamp)).await?;
            arrived.extend(new.iter().filter_map(|id| symbols.get(id)));
        }
        if !arrived.is_empty() {
            tracing::info!("found {} symbol files in the symbol folders", arrived.len());
        }
        repair::announce_files(&mut tx, arrived).await?;
        tx.commit().await
    }

    async fn symbols_at(&self, seen: SeenFile) -> Result<FoundFile> {
        let (name, path) = (&seen.path, Path::new(&seen.path));
        let (mut symbols, mut copies) = (HashMap::new(), Vec::new());
        let candidate =
            may_hold_symbols(path).inspect_err(|cause| tracing::warn!("{name}: {cause}"));
        if !candidate.unwrap_or(false) {
            return Ok(FoundFile { seen, symbols, copies, _members: None });
        }
        let contents = self.contents(path).await?;
        contents.problems.iter().for_each(|problem| tracing::warn!("{name}: {problem}"));
        for (member, infos) in &contents.members {
            let (size, mut blob) = (member.path.metadata()?.len(), None);
            if member.path != path {
                let copy = self.blobs().put_file(&member.path).await?;
                blob = Some(copy.blob.hash.clone());
                copies.push(copy);
            }
            for info in infos {
                let label = Label { name: member_name(member, info, name), ..Label::default() };
                let file =
                    SymbolFile::new(label, size, info.clone(), blob.clone(), Some(&seen.stamp));
                symbols.insert(file.id.clone(), file);
            }
        }
        Ok(FoundFile { seen, symbols, copies, _members: Some(contents) })
    }
}

/// A file in a folder that has been looked at.
struct FoundFile {
    seen: SeenFile,
    /// By their ids in the catalog.
    symbols: HashMap<String, SymbolFile>,
    /// Of an archive's members.
    copies: Vec<NewBlob>,
    _members: Option<Contents>,
}

/// Each file's path by its stamp, leaving out the server's own data.
fn list(folders: &[PathBuf], data: &Path) -> HashMap<String, String> {
    let is_data = |entry: &walkdir::DirEntry| {
        entry.file_type().is_dir() && entry.path().canonicalize().is_ok_and(|path| path == data)
    };
    let walk = |folder| {
        WalkDir::new(folder).follow_links(true).into_iter().filter_entry(|it| !is_data(it))
    };
    let files = folders.iter().flat_map(walk).flatten().filter(|it| it.file_type().is_file());
    let stamped = |file: walkdir::DirEntry| {
        let (path, now) = (file.path().to_str()?, file.path().metadata().ok()?);
        // Unlike the time of modification, this one cannot be set back.
        let changed = (now.ctime(), now.ctime_nsec());
        Some((short_hash(&format!("{} {changed:?} {path}", now.len())), path.to_owned()))
    };
    files.filter_map(stamped).collect()
}
