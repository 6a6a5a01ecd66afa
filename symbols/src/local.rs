//! Symbols in files, folders and archives on this machine, indexed in memory.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::UNIX_EPOCH;

use crash::{ReadError, base_name};
use native::bytes;
use parse::{Limits, Member};

use crate::matching::{self, Choice};
use crate::source_code::{self, Tree};
use crate::symbol_file::supplement::{MissingSupplements, shared_folders};
use crate::symbol_file::{self, CACHE_VERSION, Cache, SymbolInfo};
use crate::{Finder, Found, Wanted};

/// A file is converted when a crash first needs it.
pub struct LocalSymbols {
    cache_dir: PathBuf,
    objects: Vec<Object>,
    by_key: HashMap<String, Vec<usize>>,
    problems: Vec<String>,
    tree: Tree,
    /// Keeps the unpacked files of `tree` on disk.
    plain_members: Vec<Arc<Member>>,
}

struct Object {
    file: Arc<Source>,
    info: SymbolInfo,
    cache: OnceLock<Result<PathBuf, String>>,
    /// The cache of its build's plain sources.
    sources: OnceLock<Option<PathBuf>>,
}

struct Source {
    /// For people: the path, then the place in an archive.
    label: String,
    /// Changes whenever the content does, so that a later run can reuse the cache.
    identity: String,
    path: PathBuf,
    /// Keeps an unpacked file on disk.
    _unpacked: Option<Arc<Member>>,
}

impl LocalSymbols {
    /// Each path is a file, an archive, or a folder of those in any layout. A path that does not
    /// exist is an error; a file that cannot be read is one of the [`LocalSymbols::problems`].
    pub fn scan(paths: &[PathBuf], cache_dir: &Path, limits: &Limits) -> Result<Self, ReadError> {
        let mut symbols = Self::empty(cache_dir);
        for root in paths {
            root.metadata().map_err(ReadError::io(root))?;
            for entry in walkdir::WalkDir::new(root).follow_links(true).sort_by_file_name() {
                match entry {
                    Ok(entry) if entry.file_type().is_file() => {
                        if let Err(error) = symbols.add_file(entry.path(), limits) {
                            symbols.problems.push(format!("{}: {error}", entry.path().display()));
                        }
                    }
                    Ok(_) => {}
                    Err(error) => symbols.problems.push(error.to_string()),
                }
            }
        }
        Ok(symbols)
    }

    /// Files that look like symbols but cannot be read, each with its cause.
    pub fn problems(&self) -> &[String] {
        &self.problems
    }

    /// Holds nothing until members are added.
    pub fn empty(cache_dir: &Path) -> Self {
        let (objects, by_key, problems, tree, plain_members) = Default::default();
        Self { cache_dir: cache_dir.to_owned(), objects, by_key, problems, tree, plain_members }
    }

    /// The builds, and the plain files that may be their sources.
    pub fn tree(&mut self) -> &mut Tree {
        &mut self.tree
    }

    /// `archive` and `identity` are the label and the identity of what the member came out of.
    pub fn add_member(&mut self, member: Arc<Member>, archive: &str, identity: &str) {
        let label = parse::member_path(archive, &member.name);
        let source = Source {
            label: label.clone(),
            identity: format!("{identity}\0{}\0{}", member.name, self.objects.len()),
            path: member.path().to_owned(),
            _unpacked: Some(member.clone()),
        };
        // Half a Breakpad file would convert, and then silently lack its unwind rules.
        let known = self.objects.len();
        let added = match &member.damage {
            Some(damage) => Err(damage.clone()),
            None => self.add(source).map_err(|error| error.to_string()),
        };
        if added.is_ok() && self.objects.len() == known {
            self.add_plain_member(member, archive);
        }
        self.problems.extend(added.err().map(|cause| format!("{label}: {cause}")));
    }

    /// Adds a member that is known to be no symbol file, and may be a source.
    pub fn add_plain_member(&mut self, member: Arc<Member>, archive: &str) {
        let label = whole_path(&parse::member_path(archive, &member.name));
        self.tree.add_plain(&label, member.path(), false);
        self.plain_members.push(member);
    }

    fn add_file(&mut self, path: &Path, limits: &Limits) -> Result<(), ReadError> {
        let label = path.display().to_string();
        let identity = || identity(path).map_err(ReadError::io(path));
        let bytes = bytes::open(path)?;
        if symbol_file::recognise(&bytes).is_some() {
            self.add(Source {
                label,
                identity: identity()?,
                path: path.to_owned(),
                _unpacked: None,
            })?;
        } else if parse::is_container(&bytes) {
            std::fs::create_dir_all(&self.cache_dir).map_err(ReadError::io(&self.cache_dir))?;
            let identity = identity()?;
            for member in parse::unpack(path, limits, &self.cache_dir)? {
                self.add_member(Arc::new(member), &label, &identity);
            }
        } else {
            let whole = whole_path(&label);
            self.tree.add_plain(&whole, Path::new(&whole), false);
        }
        Ok(())
    }

    fn add(&mut self, source: Source) -> Result<(), ReadError> {
        let file = Arc::new(source);
        for info in symbol_file::inspect(&file.path)? {
            for key in matching::info_keys(&info, base_name(&file.label)) {
                self.by_key.entry(key).or_default().push(self.objects.len());
            }
            self.tree.add_symbols(&whole_path(&file.label), &file.path, &info);
            let (cache, sources) = Default::default();
            self.objects.push(Object { file: file.clone(), info, cache, sources });
        }
        Ok(())
    }

    fn filed_under(&self, keys: &[String]) -> impl Iterator<Item = &Object> {
        let indexes = keys.iter().filter_map(|key| self.by_key.get(key)).flatten();
        indexes.collect::<BTreeSet<_>>().into_iter().map(|&index| &self.objects[index])
    }

    fn convert(&self, object: &Object) -> Result<PathBuf, String> {
        let (alone, lack) = self.convert_with(object, &[])?;
        let Some(lack) = lack else { return Ok(alone) };
        let keys = Vec::from_iter(lack.ids.iter().map(|id| id.0.clone()));
        let nearness = |it: &Object| shared_folders(&it.file.label, &object.file.label);
        let supplements = lack.choose(self.filed_under(&keys), |it| &it.info, nearness);
        // The file is worth having alone, and the crash then says what it lacks.
        Ok(self.convert_with(object, &supplements).map_or(alone, |(cache, _)| cache))
    }

    /// A crash is worth having without its sources, so a failure gives none.
    fn convert_sources(&self, info: &SymbolInfo) -> Option<PathBuf> {
        let (sources, _) = self.tree.sources(info.debug_id.as_ref()?);
        let info = source_code::info(info.debug_id.clone());
        let content = postcard::to_io(&(&info.debug_id, &sources), blake3::Hasher::new()).ok()?;
        let name = format!("{}.v{CACHE_VERSION}", &content.finalize().to_hex()[..32]);
        let path = Some(self.cache_dir.join(name)).filter(|_| !sources.is_empty())?;
        let is_there = Cache::open(&path).is_ok();
        (is_there || source_code::write(&info, &sources, &path).is_ok()).then_some(path)
    }

    fn convert_with(
        &self,
        Object { file, info, .. }: &Object,
        supplements: &[&Object],
    ) -> Result<(PathBuf, Option<MissingSupplements>), String> {
        let others = Vec::from_iter(supplements.iter().map(|it| &it.file.identity));
        let identity = format!("{}\0{info:?}\0{others:?}", file.identity);
        let name =
            format!("{}.v{CACHE_VERSION}", &blake3::hash(identity.as_bytes()).to_hex()[..32]);
        let path = self.cache_dir.join(name);
        let cache = Cache::open(&path).or_else(|_| {
            let supplements = Vec::from_iter(supplements.iter().map(|it| it.file.path.clone()));
            symbol_file::convert_with(&file.path, info, &supplements, &path)?;
            Cache::open(&path)
        });
        Ok((path, cache.map_err(|error| format!("{}: {error}", file.label))?.header.lack))
    }
}

impl Finder for LocalSymbols {
    fn find(&self, wanted: &Wanted) -> Found {
        let keys = matching::wanted_keys(wanted);
        let candidates = self.filed_under(&keys).map(|o| (&o.info, base_name(&o.file.label)));
        let (key, by_name) = match matching::choose(wanted, candidates) {
            Choice::Nothing => return Found::default(),
            Choice::Ambiguous => return Found { ambiguous: true, ..Found::default() },
            Choice::Build { key, by_name } => (key, by_name),
        };
        let mut found = Found { by_name, ..Found::default() };
        let keys = [key];
        for object in self.filed_under(&keys) {
            match object.cache.get_or_init(|| self.convert(object)) {
                Ok(cache) => found.caches.push(cache.clone()),
                Err(cause) => found.unavailable = Some(cause.clone()),
            }
        }
        if let Some(object) = self.filed_under(&keys).next().filter(|_| !by_name) {
            found
                .caches
                .extend(object.sources.get_or_init(|| self.convert_sources(&object.info)).clone());
        }
        found
    }
}

/// Paths are compared from the root, however they were given.
fn whole_path(label: &str) -> String {
    std::path::absolute(label).map_or_else(|_| label.to_owned(), |path| path.display().to_string())
}

fn identity(path: &Path) -> std::io::Result<String> {
    let metadata = path.metadata()?;
    let modified = metadata.modified()?.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos();
    Ok(format!("{}\0{}\0{modified}", path.canonicalize()?.display(), metadata.len()))
}
