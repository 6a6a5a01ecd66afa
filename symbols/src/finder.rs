//! What the analysis asks of the places that hold symbols.

use std::path::PathBuf;
use std::sync::Arc;

use crash::{Crash, Module, Os, Release, Text};
use native::ids;
use serde::{Deserialize, Serialize};

/// A place that holds symbol files. It may block, and is called from many threads at once.
pub trait Finder: Send + Sync {
    fn find(&self, wanted: &Wanted) -> Found;

    /// What the files of the module's build were sent as.
    fn releases(&self, _: &Wanted) -> Vec<Release> {
        Vec::new()
    }
}

/// A module, by whatever the crash says about it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Wanted {
    pub name: Text,
    pub debug_file: Option<Text>,
    pub debug_id: Option<Text>,
    pub code_id: Option<Text>,
    pub time_stamp: Option<u32>,
    pub os: Option<Os>,
    /// Set only when there is no id, to tell apart the builds that share a name.
    pub product: Option<String>,
    pub version: Option<String>,
}

impl Wanted {
    /// A module of `crash`.
    pub fn of(module: &Module, crash: &Crash) -> Self {
        let mut wanted = Self {
            name: module.name.clone(),
            debug_file: module.debug_file.clone(),
            debug_id: real_id(&module.debug_id),
            code_id: real_id(&module.code_id),
            time_stamp: module.time_stamp,
            os: crash.os,
            ..Self::default()
        };
        if !wanted.has_id() {
            wanted.product.clone_from(&crash.product);
            wanted.version.clone_from(&crash.version);
        }
        wanted
    }

    /// Without one, a module is sought by its name.
    pub fn has_id(&self) -> bool {
        self.debug_id.is_some() || self.code_id.is_some() || self.time_stamp.is_some()
    }
}

/// The id, unless it is the zeros that stand for none.
pub fn real_id(id: &Option<Text>) -> Option<Text> {
    id.clone().filter(|id| !ids::is_zero(id))
}

/// A finder's answer. The default is a miss.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Found {
    /// The converted form of every file of the build, in any order.
    pub caches: Vec<PathBuf>,
    pub by_name: bool,
    /// Several builds fit, so none was taken.
    pub ambiguous: bool,
    /// A source was down, or a file could not be converted. This is not a miss.
    pub unavailable: Option<String>,
}

/// Several finders as one. Files found by id are pooled; by name, the first finder to know wins.
pub struct Chain(pub Vec<Arc<dyn Finder>>);

impl Finder for Chain {
    fn find(&self, wanted: &Wanted) -> Found {
        let mut all = Found::default();
        for finder in &self.0 {
            let found = finder.find(wanted);
            all.caches.extend(found.caches);
            all.by_name |= found.by_name;
            all.ambiguous |= found.ambiguous;
            all.unavailable = all.unavailable.or(found.unavailable);
            if !wanted.has_id() && (all.ambiguous || !all.caches.is_empty()) {
                break;
            }
        }
        all
    }

    fn releases(&self, wanted: &Wanted) -> Vec<Release> {
        self.0.iter().flat_map(|finder| finder.releases(wanted)).collect()
    }
}
