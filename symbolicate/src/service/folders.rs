//! Keeping the catalog in step with the files and folders that `--symbols` names.
//!
//! A file is read where it lies. Only the members of archives are copied to the blob store.

use std::collections::{HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use store::{Tx, Value, row, sql};
use stream::Backoff;
use walkdir::WalkDir;

use super::add::member_name;
use super::catalog::{self, Label, SymbolFile};
use super::{Symbols, repair, short_hash};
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
        let known = sql("SELECT stamp, path FROM symbol_paths").all(self.db()).await?;
        // Another process may have been given other folders.
        let is_ours = |(_, path): &(String, String)| {
            !self.db().is_shared()
                || self.0.folders.iter().any(|it| Path::new(path).starts_with(it))
        };
        let stamps = known.into_iter().filter(is_ours).map(|(stamp, _)| stamp).collect();
        let mut watch = Watch { stamps, rest: SCAN_INTERVAL };
        self.scan(&mut watch).await.map(|()| watch)
    }

    async fn scan(&self, watch: &mut Watch) -> Result<()> {
        let (shared, started) = (self.0.clone(), Instant::now());
        let walk = move || list(&shared.folders, shared.blobs.folder().root());
        let present = tokio::task::spawn_blocking(walk).await?;
        watch.rest = SCAN_INTERVAL.max(REST_FACTOR * started.elapsed());

        let gone = Value::all(watch.stamps.iter().filter(|stamp| !present.contains_key(*stamp)));
        if !gone.is_empty() {
            let mut tx = repair::begin(self.db()).await?;
            forget(&mut tx, gone).await?;
            tx.commit().await?;
            watch.stamps.retain(|stamp| present.contains_key(stamp));
        }
        let new: Vec<_> =
            present.into_iter().filter(|(it, _)| !watch.stamps.contains(it)).collect();
        for new in new.chunks(FILES_PER_COMMIT) {
            self.take_in(new).await?;
            watch.stamps.extend(new.iter().map(|(stamp, _)| stamp.clone()));
        }
        Ok(())
    }

    async fn take_in(&self, paths: &[(String, String)]) -> Result<()> {
        let mut found = Vec::new();
        for (stamp, path) in paths {
            found.push((stamp, self.symbols_at(path, stamp).await?));
        }
        let mut tx = repair::begin(self.db()).await?;
        let record = "INSERT INTO symbol_paths (stamp, path) VALUES {rows} ON CONFLICT DO NOTHING";
        tx.execute_rows(record, paths.iter().map(|(stamp, path)| row![stamp, path]).collect())
            .await?;
        let mut arrived = Vec::new();
        for (stamp, files) in &found {
            let new =
                catalog::insert(&mut tx, &Vec::from_iter(files.values()), Some(stamp)).await?;
            arrived.extend(new.iter().filter_map(|id| files.get(id)));
        }
        if !arrived.is_empty() {
            tracing::info!("found {} symbol files in the symbol folders", arrived.len());
        }
        repair::announce_files(&mut tx, arrived).await?;
        tx.commit().await
    }

    /// The symbols in one file, by their ids in the catalog.
    async fn symbols_at(&self, name: &str, stamp: &str) -> Result<HashMap<String, SymbolFile>> {
        let (path, mut files) = (Path::new(name), HashMap::new());
        let candidate =
            may_hold_symbols(path).inspect_err(|cause| tracing::warn!("{name}: {cause}"));
        if !candidate.unwrap_or(false) {
            return Ok(files);
        }
        let contents = self.contents(path).await?;
        contents.problems.iter().for_each(|problem| tracing::warn!("{name}: {problem}"));
        for (plain, infos) in &contents.members {
            let size = plain.path.metadata()?.len();
            let mut blob = None;
            if plain.path != path {
                blob = Some(self.0.blobs.put_file(&plain.path).await?.hash);
            }
            for info in infos {
                let label = Label { name: member_name(plain, info, name), ..Label::default() };
                let file = SymbolFile::new(label, size, info.clone(), blob.clone(), Some(stamp));
                files.insert(file.id.clone(), file);
            }
        }
        Ok(files)
    }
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

async fn forget(tx: &mut Tx, stamps: Vec<Value>) -> Result<()> {
    for statement in [
        "DELETE FROM symbol_keys WHERE file_id IN (SELECT id FROM symbol_files WHERE stamp IN {keys})",
        "DELETE FROM symbol_files WHERE stamp IN {keys}",
        "DELETE FROM symbol_paths WHERE stamp IN {keys}",
    ] {
        sql(statement).execute_in(stamps.clone(), tx).await?;
    }
    Ok(())
}
