//! Plain files, and the builds that they lie beside.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::Read;
use std::path::{Path, PathBuf};

use crash::{ReadError, base_name, contain_panic};

use super::named::{self, Named};
use super::pairing::{is_same_program, pair};
use super::{MAX_FILE_BYTES, Source, bundle, key, up_to_limit};
use crate::symbol_file::SymbolInfo;
use crate::symbol_file::supplement::shared_folders;

/// Each `label` is a file's whole path, which goes on inside its archive.
#[derive(Default)]
pub struct Tree {
    /// By [`key`].
    files: HashMap<String, Vec<Plain>>,
    /// The files with debug information, by debug id.
    builds: BTreeMap<String, Vec<DebugFile>>,
    has_sources: bool,
}

struct Plain {
    label: String,
    path: PathBuf,
    /// The user has said that it belongs to every build here.
    is_vouched_for: bool,
}

struct DebugFile {
    label: String,
    path: PathBuf,
    info: SymbolInfo,
}

/// A source bundle that was made of plain files.
pub struct Bundled {
    /// After its build's debug file.
    pub name: String,
    pub path: PathBuf,
    pub info: SymbolInfo,
    /// The files that went into it.
    pub used: HashSet<PathBuf>,
}

/// Whether a name is that of a compiled language's file. Where there is none, no sources are sought.
pub fn is_source(name: &str) -> bool {
    const ENDINGS: [&str; 22] = [
        "c", "cc", "cpp", "cxx", "c++", "h", "hh", "hpp", "hxx", "m", "mm", "rs", "go", "swift",
        "zig", "d", "f", "f90", "adb", "pas", "s", "asm",
    ];
    name.rsplit_once('.')
        .is_some_and(|(_, own)| ENDINGS.iter().any(|it| own.eq_ignore_ascii_case(it)))
}

impl Tree {
    /// Adds a file that is no symbol file.
    pub fn add_plain(&mut self, label: &str, path: &Path, is_vouched_for: bool) {
        self.has_sources |= is_source(label);
        let same_name = self.files.entry(key(label)).or_default();
        match same_name.iter_mut().find(|it| it.path == path) {
            Some(known) => known.is_vouched_for |= is_vouched_for,
            None => {
                same_name.push(Plain { label: label.into(), path: path.into(), is_vouched_for })
            }
        }
    }

    pub fn add_symbols(&mut self, label: &str, path: &Path, info: &SymbolInfo) {
        if let Some(id) = info.debug_id.clone().filter(|_| info.has_debug_info) {
            let file = DebugFile { label: label.into(), path: path.into(), info: info.clone() };
            self.builds.entry(id).or_default().push(file);
        }
    }

    /// Writes a bundle into `folder` for each build that has sources here.
    pub fn bundles(&self, folder: &Path) -> Result<Vec<Bundled>, ReadError> {
        let mut all = Vec::new();
        for (id, files) in &self.builds {
            let (sources, used) = self.sources(id);
            if !sources.is_empty() {
                let path = folder.join(format!("{id}.src.zip"));
                let written = bundle::write(id, &sources, &path);
                written.map_err(std::io::Error::other).map_err(ReadError::io(&path))?;
                let name = format!("{}.src.zip", base_name(&files[0].label));
                all.push(Bundled { name, path, info: bundle::info(Some(id.clone())), used });
            }
        }
        Ok(all)
    }

    /// The sources of one build, and the files that they came from.
    pub(crate) fn sources(&self, debug_id: &str) -> (Vec<Source>, HashSet<PathBuf>) {
        let (mut named, mut used) = (Named::new(), HashSet::new());
        let build = self.builds.get(debug_id).filter(|_| self.has_sources);
        for DebugFile { path, info, .. } in build.into_iter().flatten() {
            contain_panic(|| Ok(named::add(&mut named, path, info))).ok();
        }
        let mut by_key: HashMap<_, Vec<&str>> = HashMap::new();
        named.keys().for_each(|path| by_key.entry(key(path)).or_default().push(path));
        let sources = named.iter().filter_map(|(wanted, checksum)| {
            let present = self.files.get(&key(wanted))?.iter();
            let (file, content) = match checksum {
                Some(checksum) => present
                    .filter_map(|file| Some((file, read(&file.path)?)))
                    .find(|(_, content)| checksum.fits(content))?,
                None => {
                    let present = Vec::from_iter(present.filter(|it| self.belongs(it, debug_id)));
                    let labels = Vec::from_iter(present.iter().map(|it| it.label.as_str()));
                    let file = present[pair(wanted, &by_key[&key(wanted)], &labels)?];
                    (file, read(&file.path)?)
                }
            };
            used.insert(file.path.clone());
            Some((wanted.clone(), String::from_utf8_lossy(&content).into_owned()))
        });
        (up_to_limit(sources), used)
    }

    /// A file goes with the builds nearest to it. Between two of one program, it goes with neither.
    fn belongs(&self, file: &Plain, debug_id: &str) -> bool {
        let nearness = |it: &DebugFile| shared_folders(&it.label, &file.label);
        let Some(own) = self.builds[debug_id].iter().max_by_key(|it| nearness(it)) else {
            return false;
        };
        let mut others = self.builds.iter().filter(|it| it.0 != debug_id).flat_map(|it| it.1);
        let is_rival = |other: &DebugFile| match nearness(other).cmp(&nearness(own)) {
            std::cmp::Ordering::Equal => is_same_program(&other.label, &own.label),
            order => order.is_gt(),
        };
        file.is_vouched_for || !others.any(is_rival)
    }
}

/// None for what is no text of a readable size.
fn read(path: &Path) -> Option<Vec<u8>> {
    let mut content = Vec::new();
    let file = std::fs::File::open(path).ok()?;
    file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut content).ok()?;
    (content.len() <= MAX_FILE_BYTES && !content.contains(&0)).then_some(content)
}
