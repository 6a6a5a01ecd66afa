//! Which symbol file answers which module.
//!
//! An index files each symbol file under its [`info_keys`]. To answer a module, it gives [`choose`]
//! the files under the module's [`wanted_keys`], then takes every file under the chosen key. That
//! last step is how a PE, found by code id, leads to its PDB.

use std::collections::BTreeSet;

use crash::{MissingSymbols, Os, base_name};
use native::ids;

use crate::Wanted;
use crate::symbol_file::{Kind, SymbolInfo};

/// The answer of [`choose`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Choice {
    Nothing,
    Ambiguous,
    /// The files of the build are those filed under `key`.
    Build {
        key: String,
        by_name: bool,
    },
}

/// The keys under which a symbol file is filed.
pub fn info_keys(info: &SymbolInfo, file_name: &str) -> Vec<String> {
    let mut keys = own_keys(info);
    keys.extend(info.supplies.iter().map(|id| id.0.clone()));
    keys.extend(names(info, file_name).map(name_key).collect::<BTreeSet<_>>());
    if info.content_hash.is_some() {
        keys.extend(names(info, file_name).map(idless_key).collect::<BTreeSet<_>>());
    }
    keys
}

/// The keys under which a module's files may be filed. A module with a debug id or a build id is
/// never sought by name.
pub fn wanted_keys(wanted: &Wanted) -> Vec<String> {
    keys(&wanted.name, wanted.debug_id.as_deref(), wanted.code_id.as_deref(), wanted.os)
}

/// A new symbol file may repair a crash if it is filed under one of these.
pub fn missing_keys(missing: &MissingSymbols) -> Vec<String> {
    keys(&missing.module, missing.debug_id.as_deref(), missing.code_id.as_deref(), None)
}

/// The key of a name. It is the same for a binary, its debug file and WinDbg's name for it.
pub fn name_key(name: &str) -> String {
    const SUFFIXES: [&str; 13] = [
        ".gz", ".sym", ".debug", ".dbg", ".dsym", ".pdb", ".exe", ".dll", ".sys", ".ocx", ".pyd",
        "_exe", "_dll",
    ];
    let name = base_name(name).to_lowercase();
    let stem = SUFFIXES.iter().fold(&*name, |name, end| name.strip_suffix(end).unwrap_or(name));
    let stem = stem.find(".so.").map_or(stem, |at| &stem[..at + ".so".len()]);
    format!("name:{}", stem.replace(|c: char| !c.is_alphanumeric(), "_"))
}

/// Picks one build among `candidates`, each a symbol file with its file name.
pub fn choose<'a>(
    wanted: &Wanted,
    candidates: impl IntoIterator<Item = (&'a SymbolInfo, &'a str)>,
) -> Choice {
    let name = name_key(&wanted.name);
    let lacks_debug_id =
        wanted.debug_id.is_none() && wanted.code_id.is_some() && wanted.os == Some(Os::Windows);
    let [mut named, mut renamed, mut idless] = [const { BTreeSet::new() }; 3];
    for (info, file_name) in candidates {
        let same_name = names(info, file_name).any(|other| name_key(other) == name);
        let key = || own_keys(info).into_iter().next();
        if fits(wanted, info, same_name) {
            if same_name { &mut named } else { &mut renamed }.extend(key());
        } else if same_name && info.content_hash.is_some() && lacks_debug_id {
            idless.extend(key());
        }
    }
    // Two libraries linked in one second can share a PE code id: then the name decides.
    let by_name = !wanted.has_id() || (named.is_empty() && renamed.is_empty());
    let builds = [named, renamed, idless].into_iter().find(|builds| !builds.is_empty());
    let mut builds = builds.into_iter().flatten();
    match (builds.next(), builds.next()) {
        (None, _) => Choice::Nothing,
        (Some(key), None) => Choice::Build { key, by_name },
        _ => Choice::Ambiguous,
    }
}

fn fits(wanted: &Wanted, info: &SymbolInfo, same_name: bool) -> bool {
    let same =
        |ours: &str, theirs: Option<&str>| theirs.is_some_and(|id| id.eq_ignore_ascii_case(ours));
    let (debug_id, code_id) = (info.debug_id.as_deref(), info.code_id.as_deref());
    match (&wanted.debug_id, &wanted.code_id, wanted.time_stamp) {
        (Some(id), ..) if debug_id.is_some() => same(id, debug_id),
        (_, Some(id), _) => {
            same(id, code_id) || implied_debug_ids(id, wanted.os).any(|id| same(&id, debug_id))
        }
        (Some(_), None, _) => false,
        (None, None, Some(stamp)) => {
            same_name && same(&format!("{stamp:08x}"), code_id.and_then(|id| id.get(..8)))
        }
        (None, None, None) => same_name && wanted.os.is_none_or(|os| info.kind.runs_on(os)),
    }
}

fn keys(name: &str, debug_id: Option<&str>, code_id: Option<&str>, os: Option<Os>) -> Vec<String> {
    let mut keys = id_keys(debug_id, code_id);
    match (debug_id, code_id) {
        (None, None) => keys.push(name_key(name)),
        // Every PE has a code id, even one from which no debug id could be made.
        (None, Some(_)) if os == Some(Os::Windows) => keys.push(idless_key(name)),
        (None, Some(id)) => keys.extend(implied_debug_ids(id, os).map(|id| debug_key(&id))),
        (Some(_), _) => {}
    }
    keys
}

/// A Breakpad file may lack the code id, but outside Windows the debug id follows from it.
fn implied_debug_ids(code_id: &str, os: Option<Os>) -> impl Iterator<Item = String> {
    let elf = matches!(os, None | Some(Os::Linux | Os::Android)) && code_id.len() >= 16;
    let mach_o = matches!(os, None | Some(Os::Macos | Os::Ios)) && code_id.len() == 32;
    let elf = elf.then(|| ids::debug_id_of_build_id(code_id));
    elf.into_iter().chain(mach_o.then(|| ids::debug_id_of_uuid(code_id)))
}

/// The first stands for the file's build.
fn own_keys(info: &SymbolInfo) -> Vec<String> {
    let mut keys = id_keys(info.debug_id.as_deref(), info.code_id.as_deref());
    keys.extend(info.content_hash.iter().map(|hash| format!("content:{hash}")));
    keys
}

fn idless_key(name: &str) -> String {
    format!("idless-{}", name_key(name))
}

fn id_keys(debug_id: Option<&str>, code_id: Option<&str>) -> Vec<String> {
    let code_key = code_id.map(|id| format!("code:{}", id.to_ascii_lowercase()));
    debug_id.map(debug_key).into_iter().chain(code_key).collect()
}

fn debug_key(id: &str) -> String {
    format!("debug:{}", id.to_ascii_lowercase())
}

fn names<'a>(info: &'a SymbolInfo, file_name: &'a str) -> impl Iterator<Item = &'a str> {
    // A supplement or a source bundle is often called after its module, and must not pass for it.
    let names = [Some(file_name), info.name.as_deref(), info.debug_file.as_deref()];
    names.into_iter().flatten().filter(|_| info.supplies.is_empty() && info.kind != Kind::Sources)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(kind: Kind, debug_id: &str, code_id: Option<&str>) -> SymbolInfo {
        SymbolInfo {
            kind,
            index: 0,
            name: None,
            debug_id: Some(debug_id.into()),
            code_id: code_id.map(Into::into),
            debug_file: None,
            cpu: None,
            has_debug_info: true,
            has_unwind_info: true,
            has_symbols: true,
            supplies: Vec::new(),
            content_hash: None,
        }
    }

    fn build(debug_id: &str, by_name: bool) -> Choice {
        Choice::Build { key: debug_key(debug_id), by_name }
    }

    fn named(name: &str) -> Wanted {
        Wanted { name: name.into(), ..Wanted::default() }
    }

    #[test]
    fn a_binary_its_debug_file_and_windbg_agree_on_the_name() {
        for name in [r"C:\Shop\My-Till.EXE", "my-till.pdb", "my_till", "my_till_exe", "my-till.sym"]
        {
            assert_eq!(name_key(name), "name:my_till");
        }
        assert_eq!(name_key("libcart.so.1.2.debug"), name_key("/lib/libcart.so.1"));
    }

    #[test]
    fn a_name_takes_the_only_build_and_never_guesses() {
        let (pe, pdb) = (file(Kind::Pe, "A1", Some("5F0000004000")), file(Kind::Pdb, "A1", None));
        let one = [(&pe, "till.exe"), (&pdb, "till.pdb")];
        assert_eq!(choose(&named("till"), one), build("A1", true));
        assert_eq!(choose(&named("cart"), one), Choice::Nothing);
        assert_eq!(choose(&Wanted { os: Some(Os::Linux), ..named("till") }, one), Choice::Nothing);

        let other = file(Kind::Pdb, "B1", None);
        let two = [(&pe, "till.exe"), (&other, "till.pdb")];
        assert_eq!(choose(&named("till"), two), Choice::Ambiguous);
        let stamped = |stamp| Wanted { time_stamp: Some(stamp), ..named("till") };
        assert_eq!(choose(&stamped(0x5f00_0000), two), build("A1", false));
        assert_eq!(choose(&stamped(0x5f00_0001), two), Choice::Nothing);
    }

    #[test]
    fn a_shared_code_id_is_settled_by_debug_id_then_by_name() {
        let id = "5F0000004000";
        let (a, b) = (file(Kind::Pe, "A1", Some(id)), file(Kind::Pe, "B1", Some(id)));
        let both = [(&a, "a.dll"), (&b, "b.dll")];
        let wanted = |name| Wanted { code_id: Some(id.into()), ..named(name) };
        assert_eq!(choose(&wanted("b.dll"), both), build("B1", false));
        assert_eq!(choose(&wanted("c.dll"), both), Choice::Ambiguous);
        assert_eq!(choose(&wanted("c.dll"), [(&a, "a.dll")]), build("A1", false));
        let with_debug_id = Wanted { debug_id: Some("C1".into()), ..wanted("a.dll") };
        assert_eq!(choose(&with_debug_id, both), Choice::Nothing);
    }

    #[test]
    fn a_build_id_finds_a_breakpad_file_that_has_only_a_debug_id() {
        let sym = file(Kind::Breakpad, "3D370A18FB6AF0ABEB1F09BE1BC45BD70", None);
        let code_id = Some("180a373d6afbabf0eb1f09be1bc45bd796a71085".into());
        let wanted = Wanted { code_id, ..named("till") };
        assert!(wanted_keys(&wanted).contains(&info_keys(&sym, "x")[0]));
        assert!(matches!(choose(&wanted, [(&sym, "x")]), Choice::Build { by_name: false, .. }));
    }
}
