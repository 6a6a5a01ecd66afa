//! `/api/v1/symbols`: sending symbols, and listing those stored and those missing.

use serde::{Deserialize, Serialize};

/// The query in which a sender describes a symbol file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
pub struct AddParams {
    /// The file's name. It matters only for logs that name a module and give no id.
    pub name: Option<String>,
    /// With `version`, tells apart the builds that share a name.
    pub product: Option<String>,
    pub version: Option<String>,
    /// Gives this product and version to the files of the same builds that were sent before.
    pub relabel: Option<bool>,
}

// What came of sending a symbol file, or an archive of them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct AddedView {
    pub files: Vec<AddedFileView>,
    /// The members of an archive that could not be read, each with its cause.
    pub problems: Vec<String>,
    /// How many members of an archive are no symbols.
    pub ignored: usize,
    /// How many crashes are being worked again.
    pub repairs: u64,
}

// One of the symbol files that were sent.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct AddedFileView {
    #[serde(flatten)]
    pub file: SymbolFileView,
    /// False if the same was stored already.
    pub new: bool,
    /// How many crashes lacked it.
    pub repairs: u64,
    /// Set when crashes lack another build of a module with this name.
    pub warning: Option<String>,
}

// A stored symbol file.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct SymbolFileView {
    pub id: String,
    pub name: String,
    /// `breakpad`, `pdb`, `pe`, `elf` or `macho`.
    pub kind: String,
    pub cpu: Option<String>,
    pub debug_id: Option<String>,
    pub code_id: Option<String>,
    /// Functions with files and lines.
    pub has_debug_info: bool,
    pub has_unwind_info: bool,
    /// A symbol table or exports.
    pub has_symbols: bool,
    pub product: Option<String>,
    pub version: Option<String>,
    pub size: u64,
    pub added_at: String,
    /// Where it was found, if in a `--symbols` folder.
    pub path: Option<String>,
    /// Why it has been set aside. Sending it again gives it another try.
    pub error: Option<String>,
}

/// The query that picks a [`SymbolFileList`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
pub struct ListParams {
    /// A module's name, debug id or code id.
    pub q: Option<String>,
    /// At most 1000. The default is 100.
    pub limit: Option<usize>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
}

// A page of the stored symbol files.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct SymbolFileList {
    pub items: Vec<SymbolFileView>,
    /// The `cursor` of the next page, if there is one.
    pub next: Option<String>,
}

/// The query for the modules that lack symbols.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
pub struct MissingParams {
    /// At most 1000. The default is 100.
    pub limit: Option<usize>,
}

// A module that lacks symbols.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct MissingView {
    pub module: String,
    pub debug_file: Option<String>,
    pub debug_id: Option<String>,
    pub code_id: Option<String>,
    pub os: Option<String>,
    /// The crashes whose crashing thread has a frame in the module.
    pub crashes: u64,
    /// The crashes that have a frame in it on any thread.
    pub affected: u64,
}
