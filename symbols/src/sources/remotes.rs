//! Asking symbol servers and buckets for what a module still lacks, and remembering their answers.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use crash::Os;

use super::SourceSettings;
use super::caches::Caches;
use super::download::Download;
use super::layout::{Layout, Part};
use super::locks::{Locks, lock};
use crate::matching::wanted_keys;
use crate::symbol_file::{Kind, SymbolInfo};
use crate::{Found, Wanted};

/// How long to leave a source alone after it failed.
const PAUSE: Duration = Duration::from_secs(5);
const MOST_REMEMBERED: usize = 50_000;

/// Files by path. It blocks, and is called from many threads at once.
pub trait Store: Send + Sync {
    fn fetch(&self, path: &str, into: &mut dyn Write) -> Result<(), Failure>;
}

/// Why a store gave no file, by what happens next.
#[derive(Clone, Debug)]
pub enum Failure {
    /// A miss, which is believed for `miss_seconds`.
    Absent,
    /// It came and is of no use. That too is believed for `miss_seconds`.
    Unusable(String),
    /// The file may be had after a pause; others may be had now.
    ThisFile(String),
    /// Nothing is asked of the store for a while.
    Down(String),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::FileTooLarge => Self::Unusable(error.to_string()),
            _ => Self::Down(format!("the download broke off: {error}")),
        }
    }
}

impl From<crash::ReadError> for Failure {
    fn from(error: crash::ReadError) -> Self {
        match error {
            crash::ReadError::Io { .. } => Self::ThisFile(error.to_string()),
            _ => Self::Unusable(error.to_string()),
        }
    }
}

/// A symbol server or a bucket.
pub struct Remote {
    /// Fit to be shown.
    pub name: String,
    pub address: String,
    pub layouts: Vec<Layout>,
    pub store: Box<dyn Store>,
}

/// Runs [`Download::convert`], in this process or in another.
type Convert = Box<dyn Fn(Download) -> Result<bool, Failure> + Send + Sync>;

/// All the remotes, in the order in which they are asked.
pub struct Remotes {
    remotes: Vec<Remote>,
    settings: SourceSettings,
    caches: Arc<Caches>,
    scratch: PathBuf,
    convert: Convert,
    turns: Locks<Mutex<()>>,
    /// By a remote's address, or by the path that a file's cache would have.
    failures: Mutex<HashMap<PathBuf, Remembered>>,
}

struct Remembered {
    failure: Failure,
    until: Instant,
    /// The key of the module that was sought.
    module: String,
}

/// One file that a remote may have.
struct Candidate<'a> {
    remote: &'a Remote,
    part: Part,
    path: String,
    cache: PathBuf,
}

impl Remotes {
    pub fn new(
        remotes: Vec<Remote>,
        settings: &SourceSettings,
        caches: Arc<Caches>,
        scratch: PathBuf,
        convert: Convert,
    ) -> Self {
        let (settings, turns, failures) = (settings.clone(), Locks::default(), Mutex::default());
        Self { remotes, settings, caches, scratch, convert, turns, failures }
    }

    pub fn is_empty(&self) -> bool {
        self.remotes.is_empty()
    }

    /// Adds to what was found elsewhere, until there are both names and unwind tables.
    pub fn complete(&self, wanted: &Wanted, mut found: Found) -> Found {
        if self.is_empty() || found.ambiguous {
            return found;
        }
        let module = wanted_keys(wanted).swap_remove(0);
        let turn = self.turns.named(&module);
        let _turn = lock(&turn);
        let mut have = FilesAtHand::default();
        have.files.extend(found.caches.iter().filter_map(|cache| self.caches.verify(cache)));
        let first = have.identify(wanted);
        self.search(&first, &module, &mut have, &mut found);
        // A PE that was found by its code id tells which PDB to ask for.
        let second = have.identify(wanted);
        if second.debug_file != first.debug_file || second.debug_id != first.debug_id {
            self.search(&second, &module, &mut have, &mut found);
        }
        if !have.lacks(Part::Breakpad) {
            found.unavailable = None;
        }
        found
    }

    /// Asks again for the modules with these keys, since another process has got their files.
    pub fn forget(&self, keys: &HashSet<String>) {
        lock(&self.failures).retain(|_, remembered| !keys.contains(&remembered.module));
    }

    fn search(&self, wanted: &Wanted, module: &str, have: &mut FilesAtHand, found: &mut Found) {
        let Some(id) = wanted.code_id.as_ref().or(wanted.debug_id.as_ref()) else { return };
        let mut candidates = Vec::new();
        for remote in &self.remotes {
            for (part, path) in remote.layouts.iter().flat_map(|layout| layout.paths(wanted)) {
                let cache = self.caches.path(&format!("{} {path} {id}", remote.address));
                candidates.push(Candidate { remote, part, path, cache });
            }
        }
        // What is on the disk already may spare every request.
        candidates.sort_by_cached_key(|candidate| !candidate.cache.exists());
        for candidate in candidates {
            if !have.lacks(candidate.part) || have.fetched.contains(&candidate.part) {
                continue;
            }
            match self.get(&candidate, wanted, module) {
                Ok(info) => {
                    have.files.push(info);
                    have.fetched.push(candidate.part);
                    found.caches.push(candidate.cache);
                }
                Err(Failure::Absent) => {}
                Err(Failure::Unusable(cause) | Failure::ThisFile(cause) | Failure::Down(cause)) => {
                    found.unavailable.get_or_insert(format!("{}: {cause}", candidate.remote.name));
                }
            }
        }
    }

    fn get(&self, file: &Candidate, wanted: &Wanted, module: &str) -> Result<SymbolInfo, Failure> {
        if let Some(info) = self.caches.verify(&file.cache) {
            return Ok(info);
        }
        let whole_remote = Path::new(&file.remote.address);
        self.recall(&file.cache)?;
        self.recall(whole_remote)?;
        let started = Instant::now();
        self.download(file, wanted).inspect_err(|failure| {
            let expiry = Duration::from_secs(self.settings.miss_seconds.into());
            let timeout = Duration::from_secs(self.settings.timeout_seconds.into());
            let (key, time) = match failure {
                Failure::Absent | Failure::Unusable(_) => (&*file.cache, expiry),
                Failure::ThisFile(_) => (&*file.cache, PAUSE),
                // So that analysis never spends most of its time waiting for time-outs.
                Failure::Down(_) => (whole_remote, PAUSE + 3 * started.elapsed().min(timeout)),
            };
            if let Failure::Unusable(cause) | Failure::ThisFile(cause) | Failure::Down(cause) =
                failure
            {
                tracing::warn!("cannot get {} from {}: {cause}", file.path, file.remote.name);
            }
            let (failure, module) = (failure.clone(), module.to_owned());
            self.remember(key, Remembered { failure, until: Instant::now() + time, module });
        })
    }

    fn download(&self, file: &Candidate, wanted: &Wanted) -> Result<SymbolInfo, Failure> {
        fs::create_dir_all(&self.scratch)?;
        let scratch = tempfile::tempdir_in(&self.scratch)?;
        let (path, shared) = (scratch.path().join("download"), scratch.path().join("shared"));
        self.fetch(file.remote, &file.path, &path)?;
        let download = Download {
            file: path,
            scratch: scratch.path().to_owned(),
            wanted: wanted.clone(),
            supplements: Vec::new(),
            cache: file.cache.clone(),
        };
        if !(self.convert)(download.clone())? {
            tracing::info!("{} at {} is not of the wanted build", file.path, file.remote.name);
            return Err(Failure::Absent);
        }
        match self.fetch_shared(file, &shared) {
            Ok(()) => {
                let again = (self.convert)(Download { supplements: vec![shared], ..download });
                again
                    .inspect_err(|why| tracing::warn!("{} lacks its dwz file: {why:?}", file.path))
                    .ok();
            }
            Err(Failure::Absent | Failure::Unusable(_)) => {}
            // The download is not kept, so a cache that stayed would never be completed.
            Err(failure) => {
                fs::remove_file(&file.cache).ok();
                return Err(failure);
            }
        }
        tracing::info!("fetched {} from {}", file.path, file.remote.name);
        self.caches.trim();
        self.caches.verify(&file.cache).ok_or(Failure::ThisFile("its cache was lost".to_owned()))
    }

    /// A store has the shared `dwz` file that a debug file lacks under its own build id.
    fn fetch_shared(&self, file: &Candidate, into: &Path) -> Result<(), Failure> {
        let lack = self.caches.lack(&file.cache).ok_or(Failure::Absent)?;
        let id = lack.ids.first().and_then(|id| id.build_id()).ok_or(Failure::Absent)?;
        let wanted = Wanted { code_id: Some(id.into()), os: Some(Os::Linux), ..Wanted::default() };
        let paths = file.remote.layouts.iter().flat_map(|layout| layout.paths(&wanted));
        let debug_files = paths.filter(|(part, _)| *part == Part::Debug);
        let mut answers = debug_files.map(|(_, path)| self.fetch(file.remote, &path, into));
        answers.find(|it| !matches!(it, Err(Failure::Absent))).unwrap_or(Err(Failure::Absent))
    }

    fn fetch(&self, remote: &Remote, path: &str, into: &Path) -> Result<(), Failure> {
        let limit = self.settings.max_download;
        remote.store.fetch(path, &mut LimitedFile { file: File::create(into)?, written: 0, limit })
    }

    fn recall(&self, key: &Path) -> Result<(), Failure> {
        match lock(&self.failures).get(key) {
            Some(remembered) if remembered.until > Instant::now() => {
                Err(remembered.failure.clone())
            }
            _ => Ok(()),
        }
    }

    fn remember(&self, key: &Path, remembered: Remembered) {
        let mut failures = lock(&self.failures);
        if failures.len() >= MOST_REMEMBERED {
            failures.clear();
        }
        failures.insert(key.to_owned(), remembered);
    }
}

/// The files of one build that are at hand.
#[derive(Default)]
struct FilesAtHand {
    files: Vec<SymbolInfo>,
    fetched: Vec<Part>,
}

impl FilesAtHand {
    fn lacks(&self, part: Part) -> bool {
        let names = self.files.iter().any(|file| file.has_debug_info || file.kind == Kind::Pdb);
        let tables = self.files.iter().any(|file| file.has_unwind_info);
        match part {
            // It is made from both the binary and its debug file.
            _ if self.files.iter().any(|file| file.kind == Kind::Breakpad) => false,
            Part::Debug => !names,
            Part::Binary => !tables,
            Part::Breakpad => !names || !tables,
        }
    }

    /// The module, with the ids that its files add.
    fn identify(&self, wanted: &Wanted) -> Wanted {
        let mut wanted = wanted.clone();
        for file in &self.files {
            for (known, told) in [
                (&mut wanted.debug_id, &file.debug_id),
                (&mut wanted.code_id, &file.code_id),
                (&mut wanted.debug_file, &file.debug_file),
            ] {
                *known = known.take().or(told.as_deref().map(Into::into));
            }
        }
        wanted
    }
}

/// A file that refuses to grow past a limit.
struct LimitedFile {
    file: File,
    written: u64,
    limit: ByteSize,
}

impl Write for LimitedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.written + bytes.len() as u64 > self.limit.as_u64() {
            let cause = format!("the file is larger than the {} of `max_download`", self.limit);
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, cause));
        }
        self.file.write(bytes).inspect(|count| self.written += *count as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
