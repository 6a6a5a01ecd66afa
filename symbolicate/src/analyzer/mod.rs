//! From a file of any kind to its crashes, unwound and named.

mod part;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crash::identity::Evidence;
use crash::{Address, BlobHash, Crash, Fields, Frame, contain_panic};
use jiff::Timestamp;
use native::bytes;
use parse::{Limits, Member};
use symbols::{Chain, Finder, Library, LocalSymbols, Wanted};

use crate::input::{self, Content};
use crate::resolve::FrameCaches;
use crate::{Error, dating, joining, source_lines};
use part::{Part, Purpose};

/// Reads files into crashes, and blocks while it works. One analyzer serves any number of threads.
pub struct Analyzer {
    library: Library,
    frame_caches: FrameCaches,
    limits: Limits,
    scratch_dir: PathBuf,
}

/// What one file gave.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Analysis {
    pub crashes: Vec<Crash>,
    /// The members of a bundle that could not be read, each with its cause.
    pub problems: Vec<String>,
    /// The first few dumps of a live process that show no trouble. They are no crashes.
    #[serde(default)]
    pub snapshots: Vec<Crash>,
}

/// Every report in one file, before any are joined.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Reports {
    pub reports: Vec<(Crash, Evidence)>,
    /// The members of a bundle that could not be read, each with its cause.
    pub problems: Vec<String>,
    /// The first few dumps of a live process that show no trouble. They are no crashes.
    #[serde(default)]
    pub snapshots: Vec<Crash>,
}

impl Analyzer {
    /// Bundles are unpacked in `scratch_dir`.
    pub fn new(finder: Arc<dyn Finder>, limits: Limits, scratch_dir: PathBuf) -> Self {
        Self {
            library: Library::new(finder),
            frame_caches: FrameCaches::default(),
            limits,
            scratch_dir,
        }
    }

    /// Drops what the finder has answered, because symbols have arrived.
    pub fn forget(&self) {
        self.library.forget();
    }

    /// `hash` is that of the file, if known. Text without a crash gives no crashes and no error.
    pub fn analyze(
        &self,
        path: &Path,
        fields: &Fields,
        hash: Option<&BlobHash>,
    ) -> Result<Analysis, Error> {
        let Reports { mut reports, problems, snapshots } = self.reports(path, fields, hash)?;
        let now = Timestamp::now();
        for (crash, evidence) in &mut reports {
            dating::drop_impossible(crash, evidence, now);
        }
        let mut crashes = joining::join(reports, fields);
        crashes.iter_mut().for_each(|crash| self.add_sources(crash));
        Ok(Analysis { crashes, problems, snapshots })
    }

    /// Gives the crashing thread's frames their lines of source. [`Analyzer::reports`] takes those
    /// only from the file itself, since others may arrive later.
    pub fn add_sources(&self, crash: &mut Crash) {
        source_lines::add(&self.library, crash);
    }

    /// Like [`Analyzer::analyze`], but leaves the reports of one crash apart, and their times
    /// unchecked against the clock.
    pub fn reports(
        &self,
        path: &Path,
        fields: &Fields,
        hash: Option<&BlobHash>,
    ) -> Result<Reports, Error> {
        contain_panic(|| self.read_file(path, fields, hash, Purpose::Analysis))
    }

    /// Unwinds dumps, also with the binaries that are installed on this machine. The
    /// frames get no names, so that whoever reads the extract names them from their own symbols.
    pub fn extract(&self, path: &Path) -> Result<Vec<Crash>, Error> {
        let fields = Fields::named(path.file_name().unwrap_or_default().to_string_lossy());
        let Reports { reports, problems, snapshots } =
            contain_panic(|| self.read_file(path, &fields, None, Purpose::Extract))?;
        let mut crashes: Vec<Crash> = reports.into_iter().map(|(crash, _)| crash).collect();
        crashes.extend(snapshots.into_iter().filter(|snapshot| snapshot.log_line.is_none()));
        if let Some(first) = crashes.first_mut() {
            first.notes.extend(problems);
        }
        Ok(crashes)
    }

    /// The calls at exactly `offset`, innermost first. The last has a `function_offset`.
    pub fn lookup(&self, wanted: &Wanted, offset: u64) -> Vec<Frame> {
        let (build, Ok(instruction)) = (self.library.build(wanted), u32::try_from(offset)) else {
            return Vec::new();
        };
        let mut frames =
            self.frame_caches.with(|cache| cache.frames_at(&build, instruction).to_vec());
        let code_file = build.caches().iter().find_map(|cache| cache.info().name.as_deref());
        let start = build.function_at(instruction).map(|function| u64::from(function.start));
        for frame in &mut frames {
            frame.module = Some(code_file.map_or_else(|| wanted.name.clone(), Into::into));
            frame.offset = Some(Address(offset));
            let start = start.filter(|_| !frame.inline);
            frame.function_offset = start.and_then(|start| offset.checked_sub(start)).map(Address);
        }
        frames
    }

    /// Whether any symbol file of the module is to be had.
    pub fn has_symbols(&self, wanted: &Wanted) -> bool {
        !self.library.build(wanted).caches().is_empty()
    }

    fn read_file(
        &self,
        path: &Path,
        fields: &Fields,
        hash: Option<&BlobHash>,
        purpose: Purpose,
    ) -> Result<Reports, Error> {
        let bytes = bytes::open(path)?;
        let whole = Part {
            bytes: &bytes,
            hash,
            member: "",
            written_at: None,
            fields,
            library: &self.library,
            purpose,
        };
        match input::recognise(&bytes) {
            Content::Container => self.read_bundle(path, whole),
            content => {
                let mut found = Reports::default();
                found.add(self.read_part(content, whole)?, fields);
                Ok(found)
            }
        }
    }

    fn read_bundle(&self, path: &Path, whole: Part) -> Result<Reports, Error> {
        let scratch = self.scratch()?;
        let members = parse::unpack(path, &self.limits, scratch.path())?;
        let is_single = members.len() == 1;
        let mut symbols = LocalSymbols::empty(scratch.path());
        let (mut rest, mut has_symbols) = (Vec::new(), false);
        for member in members {
            match input::recognise(&bytes::open(member.path())?) {
                Content::Symbols(_) if !is_single => {
                    symbols.add_member(Arc::new(member), "", "");
                    has_symbols = true;
                }
                content => {
                    let member = Arc::new(member);
                    if matches!(content, Content::Other) && member.damage.is_none() {
                        symbols.add_plain_member(member.clone(), "");
                    }
                    rest.push((member, content));
                }
            }
        }
        if rest.is_empty() {
            let holds = if has_symbols {
                "only binaries and symbol files, and no crash"
            } else {
                "no files"
            };
            return Err(Error::Unsupported(format!("the archive holds {holds}")));
        }

        let mut found = Reports { problems: symbols.problems().to_vec(), ..Reports::default() };
        let with_own = has_symbols.then(|| self.library_with(symbols));
        let whole = Part { library: with_own.as_ref().unwrap_or(whole.library), ..whole };
        for (member, content) in rest {
            match contain_panic(|| self.read_member(&member, content, whole)) {
                Ok(reports) => found.add(reports, whole.fields),
                Err(error) if is_single || matches!(error, Error::Io { .. }) => return Err(error),
                // Pictures, databases and empty files are no fault in a support bundle.
                Err(Error::NoCrash(_) | Error::Unknown(_)) if member.damage.is_none() => {}
                Err(error) => found.problems.push(format!("{}: {error}", member.name)),
            }
            self.check_count(found.reports.len())?;
        }
        if let Some(library) = &with_own {
            found.reports.iter_mut().for_each(|(crash, _)| source_lines::add(library, crash));
        }
        match &found.problems[..] {
            [_, ..] if found.reports.is_empty() && found.snapshots.is_empty() => {
                Err(Error::Damaged(found.problems.join("; ")))
            }
            _ => Ok(found),
        }
    }

    fn read_member(
        &self,
        member: &Member,
        content: Content,
        whole: Part,
    ) -> Result<Vec<(Crash, Evidence)>, Error> {
        let bytes = bytes::open(member.path())?;
        let read = self.read_part(
            content,
            Part {
                bytes: &bytes,
                hash: None,
                member: &member.name,
                written_at: member.written_at,
                ..whole
            },
        );
        let Some(damage) = &member.damage else { return read };
        let mut reports = read.ok().filter(|reports| !reports.is_empty());
        reports.iter_mut().flatten().for_each(|(crash, _)| crash.notes.push(damage.clone()));
        reports.ok_or_else(|| Error::Damaged(damage.clone()))
    }

    fn check_count(&self, crashes: usize) -> Result<(), Error> {
        if crashes > self.limits.crashes {
            return Err(parse::Error::too_many_crashes(&self.limits).into());
        }
        Ok(())
    }

    fn library_with(&self, symbols: LocalSymbols) -> Library {
        Library::new(Arc::new(Chain(vec![Arc::new(symbols), self.library.finder.clone()])))
    }

    fn scratch(&self) -> Result<tempfile::TempDir, Error> {
        let made = std::fs::create_dir_all(&self.scratch_dir);
        made.and_then(|()| tempfile::tempdir_in(&self.scratch_dir))
            .map_err(Error::io(&self.scratch_dir))
    }
}
