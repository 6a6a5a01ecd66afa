//! Executables and libraries loaded in the crashed process.

use serde::{Deserialize, Serialize};

use crate::{Address, Text};

/// A loaded executable or library, with whatever ids the input gave.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Module {
    /// The file name without its folder. Frames refer to the module by it.
    pub name: Text,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub base: Option<Address>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<u64>,
    /// The PDB's file name, where it differs from `name`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub debug_file: Option<Text>,
    /// In Breakpad's form: 32 upper-case hex digits, then the age in lower case.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub debug_id: Option<Text>,
    /// An ELF build id or Mach-O UUID in lower-case hex, or a PE's time stamp (`%08X`) and image
    /// size (`%x`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code_id: Option<Text>,
    /// A PE's time stamp, where a log gives it without the image size.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_stamp: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<Text>,
    /// Absent when no frame needed the module's symbols.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub symbols: Option<SymbolStatus>,
    /// The version that its symbols were sent as, if they were picked by name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub symbols_version: Option<Text>,
}

/// What the search for a module's symbols found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SymbolStatus {
    Found,
    /// Unwind tables or exported names only, or debug information without unwind tables.
    Partial,
    MatchedByName,
    /// The input gave no id, and several builds have this name.
    Ambiguous,
    Missing,
}

/// A module whose symbols would improve a crash.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct MissingSymbols {
    pub module: Text,
    pub debug_id: Option<Text>,
    pub code_id: Option<Text>,
    /// Whether the crashing thread has a frame in the module.
    pub crashing_thread: bool,
}

/// Where a module was loaded, as told by the user: `NAME@0xBASE`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ModuleBase {
    pub name: String,
    pub base: Address,
}

#[derive(Debug, thiserror::Error)]
#[error("`{0}` does not place a module: write NAME@0xBASE, such as till.exe@0x7ff6a0000000")]
pub struct BadModuleBase(String);

impl std::str::FromStr for ModuleBase {
    type Err = BadModuleBase;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parsed = text.rsplit_once('@').and_then(|(name, base)| {
            // WinDbg prints 64-bit addresses with a backtick in the middle.
            let base = base.trim().replace('`', "").parse().ok()?;
            (!name.trim().is_empty()).then(|| Self { name: name.trim().to_owned(), base })
        });
        parsed.ok_or_else(|| BadModuleBase(text.to_owned()))
    }
}

impl std::fmt::Display for ModuleBase {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}@{}", self.name, self.base)
    }
}

/// The last part of a Unix or Windows path.
pub fn base_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_a_module_base() {
        let read = |text: &str| text.parse::<ModuleBase>().ok().map(|m| m.to_string());
        assert_eq!(read("a@b.dll@00007ff6`a0000000").unwrap(), "a@b.dll@0x7ff6a0000000");
        assert_eq!(read("till.exe"), None);
        assert_eq!(read("@0x10"), None);
    }
}
