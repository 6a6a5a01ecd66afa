//! Supplements: the files that hold part of another file's DWARF, and mean nothing without it.
//!
//! They are `.dwo` and `.dwp` files, and the shared files of `dwz`. An object is first converted
//! alone. If its cache lists [`MissingSupplements`], a finder seeks those ids and converts it again.

use std::cmp::Reverse;
use std::collections::HashSet;

use crash::base_name;
use native::ids;
use native::names::{self, MAX_MODULE_BYTES};
use serde::{Deserialize, Serialize};

use super::SymbolInfo;

const UNIT: &str = "dwo:";
const MAX_ID_BYTES: usize = 64;

/// It is also the key under which an index files the supplement.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SupplementId(pub String);

impl SupplementId {
    pub(super) fn unit(id: gimli::DwoId) -> Self {
        Self(format!("{UNIT}{:016x}", id.0))
    }

    pub(super) fn shared(id: &[u8]) -> Self {
        Self(format!("dwz:{}", ids::hex(&id[..id.len().min(MAX_ID_BYTES)])))
    }

    /// The id of a shared file, by which symbol servers know it.
    pub(crate) fn build_id(&self) -> Option<&str> {
        self.0.strip_prefix("dwz:")
    }
}

/// The supplements that an object refers to and was converted without.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MissingSupplements {
    pub ids: Vec<SupplementId>,
    /// What the first was called when it was built.
    name: String,
}

impl MissingSupplements {
    pub(super) fn new(ids: Vec<SupplementId>, path: &[u8]) -> Self {
        Self { ids, name: names::cut(base_name(&names::symbol(path)), MAX_MODULE_BYTES).into() }
    }

    /// A sentence for the notes of a crash.
    pub fn note(&self, module: &str) -> String {
        let name = &self.name;
        let files = match (self.ids.first().and_then(SupplementId::build_id), self.ids.len()) {
            (Some(id), _) => format!("its shared dwz file {name}, which has the id {id}"),
            (None, ..=1) => format!("its .dwp package or {name}"),
            (None, count) => format!("its .dwp package or {count} .dwo files, such as {name}"),
        };
        format!("To name its inlined calls, {module} needs {files}.")
    }

    /// The files to convert with. Clang gives a unit the same id after its lines have moved, so of
    /// several that hold one, the nearest to the object wins, then the fullest, then the first.
    pub fn choose<'a, T, N: Ord>(
        &self,
        candidates: impl IntoIterator<Item = &'a T>,
        info: impl Fn(&T) -> &SymbolInfo,
        nearness: impl Fn(&T) -> N,
    ) -> Vec<&'a T> {
        let mut open: HashSet<_> = self.ids.iter().collect();
        let mut files: Vec<_> = candidates.into_iter().collect();
        files.sort_by_cached_key(|file| {
            let held = info(file).supplies.iter().filter(|id| open.contains(id));
            Reverse((nearness(file), held.count()))
        });
        files.retain(|file| info(file).supplies.iter().filter(|id| open.remove(id)).count() > 0);
        // The order of conversion must not depend on the order of arrival.
        files.sort_by(|a, b| info(a).supplies.cmp(&info(b).supplies));
        files
    }
}

/// How many folders two paths start with alike.
pub fn shared_folders(a: &str, b: &str) -> usize {
    a.split('/').zip(b.split('/')).take_while(|(a, b)| a == b).count()
}
