//! Notices the files of one folder that change, and has each examined when it is due.
//! It polls, which works alike on every system and on network shares.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{MAIN_SEPARATOR, Path, PathBuf};
use std::time::Instant;

use anyhow::anyhow;
use walkdir::WalkDir;

use crate::Agent;
use crate::examine::{Examination, Outcome};
use crate::state::{FileVersion, State};

/// What programs call a file until it is complete.
const TEMPORARY: [&str; 4] = ["tmp", "temp", "part", "partial"];

pub struct Watch<'a> {
    agent: &'a Agent<'a>,
    root: PathBuf,
    pub state: State,
    /// The files that differ from the saved state.
    waiting: BTreeMap<String, ChangedFile>,
    /// Loose bookmarks are kept for the files that were noticed by this time.
    loose_until: Instant,
    unreadable: BTreeSet<String>,
}

struct ChangedFile {
    path: PathBuf,
    version: FileVersion,
    noticed_at: Instant,
    changed_at: Instant,
    due_at: Instant,
    /// The size at the last look.
    settled_size: u64,
    /// Whether it has been examined, but for an end that is still growing.
    has_had_turn: bool,
    failures: u32,
}

impl<'a> Watch<'a> {
    pub fn new(agent: &'a Agent, root: PathBuf, state: State) -> Self {
        let loose_until = Instant::now() + agent.settle;
        Self {
            agent,
            root,
            state,
            waiting: BTreeMap::new(),
            loose_until,
            unreadable: BTreeSet::new(),
        }
    }

    pub fn scan(&mut self) {
        let files = self.list();
        self.forget_all_but(&files);
        for (key, (path, version)) in files {
            self.notice(key, path, version);
        }
        let now = Instant::now();
        let mut waiting = std::mem::take(&mut self.waiting);
        waiting
            .retain(|key, file| file.due_at > now || self.examine(key, file, now) != Outcome::Done);
        self.waiting = waiting;
        let may_be_claimed = now < self.loose_until || self.awaits_any_from(self.loose_until);
        if self.state.saved().marks.has_loose() && !may_be_claimed {
            self.state.saved_mut().marks.forget_loose();
        }
        // Sending saves first, and reports it if that fails.
        self.state.save().ok();
    }

    /// Whether a file that was noticed by then is still to have its turn.
    pub fn awaits_any_from(&self, time: Instant) -> bool {
        self.waiting.values().any(|file| file.noticed_at <= time && !file.has_had_turn)
    }

    pub fn has_failures(&self) -> bool {
        !self.unreadable.is_empty() || self.waiting.values().any(|file| file.failures > 0)
    }

    /// Links are not followed: they could lead to any file that the agent may read.
    fn list(&mut self) -> BTreeMap<String, (PathBuf, FileVersion)> {
        let (mut files, mut unreadable) = (BTreeMap::new(), BTreeSet::new());
        let is_own = |path: &Path| path.canonicalize().is_ok_and(|it| it == self.agent.state_dir);
        let walk = WalkDir::new(&self.root).into_iter().filter_entry(|entry| {
            let is_skipped =
                entry.is_hidden() || entry.file_type().is_dir() && is_own(entry.path());
            entry.depth() == 0 || !is_skipped
        });
        for entry in walk {
            match entry {
                Ok(entry) => {
                    let version = version_of(entry.path());
                    files.extend(
                        version.map(|it| (self.key(entry.path()), (entry.into_path(), it))),
                    );
                }
                Err(error) => {
                    let key = self.key(error.path().unwrap_or(&self.root));
                    if !self.unreadable.contains(&key) {
                        tracing::warn!("cannot look for crashes, but will keep trying: {error}");
                    }
                    unreadable.insert(key);
                }
            }
        }
        self.unreadable = unreadable;
        files
    }

    fn key(&self, path: &Path) -> String {
        let relative = path.strip_prefix(&self.root).unwrap_or(path);
        relative.as_os_str().as_encoded_bytes().escape_ascii().to_string()
    }

    fn forget_all_but<T>(&mut self, files: &BTreeMap<String, T>) {
        let saved = self.state.saved();
        let known = saved.seen.keys().chain(saved.marks.files()).chain(self.waiting.keys());
        let is_out_of_sight = |key: &str| self.unreadable.iter().any(|it| key.starts_with(it));
        let gone = known.filter(|key| !files.contains_key(*key) && !is_out_of_sight(key));
        for key in gone.cloned().collect::<Vec<_>>() {
            self.waiting.remove(&key);
            self.state.saved_mut().seen.remove(&key);
            self.loosen_marks(&key, None);
        }
    }

    fn notice(&mut self, key: String, path: PathBuf, version: FileVersion) {
        let waiting = self.waiting.get(&key).map(|file| &file.version);
        if waiting.or(self.state.saved().seen.get(&key)) == Some(&version) {
            return;
        }
        // A log that took another's place must wait from the start.
        if self.loosen_marks(&key, Some(&path)) {
            self.waiting.remove(&key);
        }
        let now = Instant::now();
        let file = self.waiting.entry(key).or_insert(ChangedFile {
            path,
            version,
            noticed_at: now,
            changed_at: now,
            due_at: now + self.agent.settle,
            settled_size: version.size,
            has_had_turn: false,
            failures: 0,
        });
        (file.version, file.changed_at) = (version, now);
    }

    fn loosen_marks(&mut self, key: &str, path: Option<&Path>) -> bool {
        let has_loosened = self.state.loosen_stale_marks(key, path);
        if has_loosened {
            self.loose_until = Instant::now() + self.agent.settle / 2;
        }
        has_loosened
    }

    fn examine(&mut self, key: &str, file: &mut ChangedFile, now: Instant) -> Outcome {
        let settle = self.agent.settle;
        let periods_since = |time: Instant| (now - time).div_duration_f64(settle) as u32;
        // Other files may have taken long since the scan.
        let is_unchanged = version_of(&file.path) == Some(file.version);
        let quiet = if is_unchanged { periods_since(file.changed_at) } else { 0 };
        let name = file.path.strip_prefix(self.root.parent().unwrap_or(&self.root));
        let name = name.unwrap_or(&file.path).to_string_lossy().replace(MAIN_SEPARATOR, "/");
        let mut examination = Examination {
            agent: self.agent,
            state: &mut self.state,
            key,
            name: &name,
            quiet,
            age: periods_since(file.noticed_at),
            settled_size: if quiet > 0 { file.version.size } else { file.settled_size },
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| examination.run(&file.path)));
        file.settled_size = file.version.size;
        match outcome.unwrap_or_else(|_| Err(anyhow!("a bug in stackhasher"))) {
            Ok(Outcome::Done) => {
                self.state.saved_mut().seen.insert(key.to_owned(), file.version);
                Outcome::Done
            }
            Ok(outcome) => {
                file.has_had_turn |= outcome == Outcome::Growing;
                file.failures = 0;
                file.due_at = (if quiet > 0 { now } else { file.changed_at }) + settle;
                outcome
            }
            Err(error) => {
                tracing::warn!("cannot report {}, for now: {error:#}", file.path.display());
                file.has_had_turn = true;
                file.failures += 1;
                file.due_at = now + settle * (1 << file.failures.min(12));
                Outcome::LookAgain
            }
        }
    }
}

/// Gives nothing for what is no file to examine.
fn version_of(path: &Path) -> Option<FileVersion> {
    let is_temporary = path.extension().is_some_and(|it| TEMPORARY.iter().any(|end| it == *end));
    let metadata = path.symlink_metadata().ok().filter(|it| it.is_file() && !is_temporary)?;
    let modified = metadata.modified().ok().and_then(|time| time.try_into().ok());
    Some(FileVersion { size: metadata.len(), modified })
}
