//! Symbol files and binaries: recognising them, and converting each once into a mapped cache.

mod breakpad;
mod cache;
mod calls;
mod convert;
mod declarations;
pub(crate) mod dwarf;
mod dwz;
#[cfg(feature = "server")]
pub mod export;
mod functions;
mod globals;
mod go;
mod image;
mod inspect;
mod lines;
mod rules;
mod scopes;
mod split;
pub mod supplement;
mod symcache;
pub mod variables;

use crash::Os;
use serde::{Deserialize, Serialize};

pub(crate) use cache::write_sources;
pub use cache::{CACHE_VERSION, Cache};
pub use convert::{convert, convert_with};
pub(crate) use inspect::may_be_supplement;
pub use inspect::{inspect, recognise};
pub use supplement::SupplementId;

const MAX_INLINE_DEPTH: usize = 256;

/// One object in a symbol file. A fat Mach-O file holds several.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SymbolInfo {
    pub kind: Kind,
    /// The object's place in the file.
    pub index: usize,
    /// The name of the module or of its debug file, if the content tells.
    pub name: Option<String>,
    /// Spelled as in [`crash::Module`].
    pub debug_id: Option<String>,
    pub code_id: Option<String>,
    /// The name of the module's PDB.
    pub debug_file: Option<String>,
    pub cpu: Option<String>,
    /// Functions with files and lines.
    pub has_debug_info: bool,
    pub has_unwind_info: bool,
    /// A symbol table or exports.
    pub has_symbols: bool,
    /// What a `.dwo`, `.dwp` or shared `dwz` file holds for others. It is no module's own file.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub supplies: Vec<SupplementId>,
    /// Tells apart the Breakpad files whose ids are all zeros, which only a name can find.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub content_hash: Option<String>,
}

impl SymbolInfo {
    /// Whether anything could lead to it.
    pub fn can_be_found(&self) -> bool {
        self.debug_id.is_some()
            || self.code_id.is_some()
            || self.content_hash.is_some()
            || !self.supplies.is_empty()
    }
}

/// The format of a symbol file or binary.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Breakpad,
    Pdb,
    Pe,
    Elf,
    MachO,
    /// A source bundle.
    Sources,
}

impl Kind {
    pub(crate) fn runs_on(self, os: Os) -> bool {
        match self {
            Self::Breakpad | Self::Sources => true,
            Self::Pdb | Self::Pe => os == Os::Windows,
            Self::Elf => matches!(os, Os::Linux | Os::Android),
            Self::MachO => matches!(os, Os::Macos | Os::Ios),
        }
    }
}

/// A function at some address, as the symbol file spells it. An inlined call is one too.
pub(crate) struct Call<'a> {
    pub symbol: std::borrow::Cow<'a, str>,
    pub file: Option<String>,
    /// Zero if unknown.
    pub line: u32,
}
