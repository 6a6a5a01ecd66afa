//! What the agent remembers of one watched folder, and the reports that wait to be sent.
//! One file holds both, so a crash is never marked as read without its report, nor the reverse.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use crash::{BlobHash, Fields};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::bookmarks::Bookmarks;

const VERSION: u32 = 1;
const FILE: &str = "state.json";

pub struct State {
    dir: PathBuf,
    _lock: File,
    saved: SavedState,
    is_changed: bool,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedState {
    version: u32,
    /// The files that have been dealt with, as they were then.
    pub seen: BTreeMap<String, FileVersion>,
    pub marks: Bookmarks,
    reports: VecDeque<Report>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct FileVersion {
    pub size: u64,
    pub modified: Option<Timestamp>,
}

#[derive(Serialize, Deserialize)]
pub struct Report {
    pub fields: Fields,
    pub hash: BlobHash,
    place: Location,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Location {
    /// A copy in `spool/`, named by its hash.
    Spool { size: u64 },
    /// The customer's own file.
    Original(String),
}

impl State {
    pub fn open(state_dir: &Path, root: &Path) -> Result<Self> {
        let dir = state_dir.join(&blake3::hash(root.as_os_str().as_encoded_bytes()).to_hex()[..16]);
        private_dir(&dir)?;
        fs::create_dir_all(dir.join("spool"))?;
        let lock = File::create(dir.join("lock"))?;
        lock.try_lock().context("another agent is watching it")?;
        fs::remove_dir_all(dir.join("scratch")).ok();
        fs::create_dir_all(dir.join("scratch"))?;
        let path = dir.join(FILE);
        let saved = read_saved(&path).with_context(|| format!("in {}", path.display()))?;
        Ok(Self { dir, _lock: lock, saved, is_changed: true })
    }

    pub fn saved(&self) -> &SavedState {
        &self.saved
    }

    pub fn saved_mut(&mut self) -> &mut SavedState {
        self.is_changed = true;
        &mut self.saved
    }

    /// See [`Bookmarks::loosen_stale`].
    pub fn loosen_stale_marks(&mut self, file: &str, path: Option<&Path>) -> bool {
        let has_loosened = self.saved.marks.loosen_stale(file, path);
        self.is_changed |= has_loosened;
        has_loosened
    }

    /// For temporary files. It is emptied at each start.
    pub fn scratch(&self) -> PathBuf {
        self.dir.join("scratch")
    }

    pub fn spooled_bytes(&self) -> u64 {
        let size = |report: &Report| match report.place {
            Location::Spool { size } => size,
            Location::Original(_) => 0,
        };
        self.saved.reports.iter().map(size).sum()
    }

    /// Queues a copy of `content`.
    pub fn add_copy(&mut self, fields: Fields, mut content: impl Read) -> io::Result<()> {
        let mut copy = NamedTempFile::new_in(self.scratch())?;
        let size = io::copy(&mut content, copy.as_file_mut())?;
        let report =
            Report { fields, hash: hash_of(copy.path())?, place: Location::Spool { size } };
        keep(copy, &self.path_of(&report))?;
        self.saved_mut().reports.push_back(report);
        Ok(())
    }

    /// Queues a file that is to be sent from where it is.
    pub fn add_original(&mut self, fields: Fields, path: &str) -> io::Result<()> {
        let hash = hash_of(Path::new(path))?;
        let report = Report { fields, hash, place: Location::Original(path.to_owned()) };
        self.saved_mut().reports.push_back(report);
        Ok(())
    }

    pub fn path_of(&self, report: &Report) -> PathBuf {
        match &report.place {
            Location::Spool { .. } => self.dir.join("spool").join(report.hash.as_str()),
            Location::Original(path) => path.into(),
        }
    }

    pub fn next_report(&self) -> Option<&Report> {
        self.saved.reports.front()
    }

    pub fn finish_report(&mut self) {
        self.saved_mut().reports.pop_front();
    }

    pub fn postpone_report(&mut self) {
        let report = self.saved.reports.pop_front();
        self.saved.reports.extend(report);
    }

    /// Also deletes the copies that no report needs any more.
    pub fn save(&mut self) -> Result<()> {
        if self.is_changed {
            self.write().with_context(|| format!("cannot write in {}", self.dir.display()))?;
            self.is_changed = false;
        }
        Ok(())
    }

    fn write(&self) -> Result<()> {
        let mut file = NamedTempFile::new_in(self.scratch())?;
        file.write_all(&serde_json::to_vec(&self.saved)?)?;
        keep(file, &self.dir.join(FILE))?;
        let needed: HashSet<_> = self.saved.reports.iter().map(|it| self.path_of(it)).collect();
        let copies = fs::read_dir(self.dir.join("spool"))?.flatten().map(|entry| entry.path());
        Ok(copies.filter(|copy| !needed.contains(copy)).try_for_each(fs::remove_file)?)
    }
}

fn read_saved(path: &Path) -> Result<SavedState> {
    #[derive(Deserialize)]
    struct Header {
        version: u32,
    }
    let json = match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            return Ok(SavedState { version: VERSION, ..SavedState::default() });
        }
        json => json?,
    };
    let Header { version } = serde_json::from_slice(&json)?;
    ensure!(version <= VERSION, "the state has version {version}; upgrade stackhasher");
    Ok(serde_json::from_slice(&json)?)
}

/// A random id, made at the first start. It says nothing about the machine.
pub fn install_id(state_dir: &Path) -> Result<String> {
    private_dir(state_dir)?;
    let path = state_dir.join("install-id");
    if !path.exists() {
        let mut file = NamedTempFile::new_in(state_dir)?;
        writeln!(file, "{}{}", random_hex()?, random_hex()?)?;
        file.as_file().sync_all()?;
        // Of two agents that start together, the first wins.
        file.persist_noclobber(&path).ok();
    }
    Ok(fs::read_to_string(path)?.trim().to_owned())
}

pub fn random_hex() -> Result<String> {
    Ok(format!("{:016x}", getrandom::u64()?))
}

pub fn hash_of(path: &Path) -> io::Result<BlobHash> {
    Ok(blake3::Hasher::new().update_reader(File::open(path)?)?.finalize().into())
}

/// Copies of dumps hold memory. On Windows the user's profile is private already.
fn private_dir(path: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

fn keep(file: NamedTempFile, path: &Path) -> io::Result<()> {
    file.as_file().sync_all()?;
    file.persist(path)?;
    // Windows cannot open a folder this way, and its journal keeps renames in order.
    match path.parent().map(File::open) {
        Some(Ok(folder)) => folder.sync_all(),
        _ => Ok(()),
    }
}
