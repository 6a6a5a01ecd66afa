//! Where each kind of symbol store keeps a module's files.

use anyhow::anyhow;
use crash::Os;
use native::ids;
use strum::{EnumString, VariantArray, VariantNames};

use crate::Wanted;

#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumString, VariantArray, VariantNames)]
#[strum(serialize_all = "lowercase", parse_err_ty = anyhow::Error, parse_err_fn = unknown)]
pub enum Layout {
    Breakpad,
    /// Microsoft's, with its CAB files and its keys for ELF and Mach-O.
    Symsrv,
    /// Symsrv with a first folder of two letters, as a store with `index2.txt` has.
    Symsrv2,
    Debuginfod,
    /// gdb's `.build-id` folder.
    Gnu,
    Unified,
    /// Files under their own names.
    Flat,
}

/// What a file in a store is expected to give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Breakpad,
    Debug,
    Binary,
}

impl Layout {
    pub const ON_SERVERS: [Self; 3] = [Self::Breakpad, Self::Symsrv, Self::Debuginfod];
    pub const ALL: &[Self] = <Self as VariantArray>::VARIANTS;

    /// The paths to try, in order. Nothing from the dump can lead out of the store.
    pub fn paths(self, wanted: &Wanted) -> Vec<(Part, String)> {
        let module = PathSafeNames::of(wanted);
        let mut paths = Vec::new();
        for part in [Part::Breakpad, Part::Debug, Part::Binary] {
            for path in self.paths_of(part, &module).unwrap_or_default() {
                if !paths.contains(&(part, path.clone())) {
                    paths.push((part, path));
                }
            }
        }
        paths
    }

    fn paths_of(self, part: Part, module: &PathSafeNames) -> Option<Vec<String>> {
        let PathSafeNames { format, name, debug_file, debug_id, code_id } = module;
        let (debug_id, code_id) = (debug_id.as_deref(), code_id.as_deref());
        let role = if part == Part::Debug { "debuginfo" } else { "executable" };
        let one = match (self, part, format) {
            (Self::Breakpad, Part::Breakpad, _) => match debug_id {
                Some(id) => format!("{}/{id}/{}", (*debug_file)?, breakpad_name((*debug_file)?)),
                None => format!("{}/{}/{}.sym", (*name)?, code_id?, stem((*name)?)),
            },
            (Self::Symsrv, Part::Debug, Format::Pe) => {
                return Some(symsrv_spellings((*debug_file)?, debug_id?));
            }
            (Self::Symsrv, Part::Binary, Format::Pe) => {
                return Some(symsrv_spellings((*name)?, code_id?));
            }
            (Self::Symsrv, Part::Debug, Format::Elf) => {
                format!("_.debug/elf-buildid-sym-{:0<40}/_.debug", code_id?)
            }
            (Self::Symsrv, Part::Binary, Format::Elf) => {
                format!("{0}/elf-buildid-{1:0<40}/{0}", (*name)?.to_lowercase(), code_id?)
            }
            (Self::Symsrv, Part::Debug, Format::MachO) => {
                format!("_.dwarf/mach-uuid-sym-{}/_.dwarf", code_id?)
            }
            (Self::Symsrv, Part::Binary, Format::MachO) => {
                format!("{0}/mach-uuid-{1}/{0}", (*name)?.to_lowercase(), code_id?)
            }
            (Self::Symsrv2, _, Format::Pe) => {
                let paths = Self::Symsrv.paths_of(part, module)?.into_iter();
                let tier = |path: String| Some(format!("{}/{path}", segment(path.get(..2)?)?));
                return paths.map(tier).collect();
            }
            (Self::Debuginfod, Part::Debug | Part::Binary, Format::Elf) => {
                format!("buildid/{}/{role}", code_id?)
            }
            (Self::Gnu, Part::Debug | Part::Binary, Format::Elf) => {
                let (first, rest) = code_id?.split_at_checked(2)?;
                let suffix = if part == Part::Debug { ".debug" } else { "" };
                format!(".build-id/{first}/{rest}{suffix}")
            }
            (Self::Unified, ..) => {
                let id = if *format == Format::Pe { debug_id } else { code_id }?.to_lowercase();
                let (first, rest) = id.split_at_checked(2)?;
                format!("{first}/{rest}/{}", if part == Part::Breakpad { "breakpad" } else { role })
            }
            (Self::Flat, Part::Breakpad, _) => breakpad_name((*debug_file)?),
            (Self::Flat, Part::Debug, Format::Pe) => (*debug_file)?.to_owned(),
            (Self::Flat, Part::Debug, _) => format!("{}.debug", (*name)?),
            (Self::Flat, Part::Binary, _) => (*name)?.to_owned(),
            _ => return None,
        };
        Some(vec![one])
    }
}

fn unknown(text: &str) -> anyhow::Error {
    anyhow!("`{text}` is not a layout: use {}", <Layout as VariantNames>::VARIANTS.join(", "))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Pe,
    Elf,
    MachO,
}

/// The names and ids of a module that are fit to go in a path.
struct PathSafeNames<'a> {
    format: Format,
    name: Option<&'a str>,
    debug_file: Option<&'a str>,
    debug_id: Option<String>,
    code_id: Option<String>,
}

impl<'a> PathSafeNames<'a> {
    fn of(wanted: &'a Wanted) -> Self {
        let debug_file = wanted.debug_file.as_deref();
        let format = match wanted.os {
            _ if debug_file.is_some_and(|name| without_pdb(name) != name) => Format::Pe,
            Some(Os::Windows) => Format::Pe,
            Some(Os::Macos | Os::Ios) => Format::MachO,
            Some(Os::Linux | Os::Android) | None => Format::Elf,
        };
        let (mut debug_id, mut code_id) = (hex(&wanted.debug_id), hex(&wanted.code_id));
        match format {
            Format::Pe => {}
            Format::Elf => {
                debug_id = debug_id.or(code_id.as_deref().map(ids::debug_id_of_build_id))
            }
            Format::MachO => {
                debug_id = debug_id.or(code_id.as_deref().map(ids::debug_id_of_uuid));
                code_id = code_id.or_else(|| Some(debug_id.as_ref()?.get(..32)?.to_lowercase()));
            }
        }
        let debug_file = debug_file.or((format != Format::Pe).then_some(&*wanted.name));
        let (name, debug_file) = (segment(&wanted.name), debug_file.and_then(segment));
        Self { format, name, debug_file, debug_id, code_id }
    }
}

fn hex(id: &Option<crash::Text>) -> Option<String> {
    let id = id.as_deref().filter(|id| (8..=128).contains(&id.len()))?;
    id.bytes().all(|byte| byte.is_ascii_hexdigit()).then(|| id.to_owned())
}

fn segment(name: &str) -> Option<&str> {
    let unsafe_char = |c: char| c.is_control() || matches!(c, '/' | '\\');
    let fit = name.len() <= 255 && name.contains(|c| c != '.') && !name.contains(unsafe_char);
    fit.then_some(name)
}

fn without_pdb(name: &str) -> &str {
    name.rsplit_once('.').filter(|(_, end)| end.eq_ignore_ascii_case("pdb")).map_or(name, |it| it.0)
}

fn stem(name: &str) -> &str {
    name.rsplit_once('.').map_or(name, |(stem, _)| stem)
}

fn breakpad_name(debug_file: &str) -> String {
    format!("{}.sym", without_pdb(debug_file))
}

/// Microsoft's server ignores case, but copies of it on other servers do not.
fn symsrv_spellings(name: &str, id: &str) -> Vec<String> {
    let path = format!("{name}/{id}/{name}");
    let mut cabinet = path.clone();
    cabinet.pop();
    let upper_id = format!("{name}/{}/{name}", id.to_uppercase());
    vec![path.clone(), cabinet + "_", upper_id, path.to_lowercase()]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn paths(layout: Layout, wanted: &Wanted) -> Vec<String> {
        layout.paths(wanted).into_iter().map(|(_, path)| path).collect()
    }

    #[test]
    fn an_elf_module_is_sought_by_its_build_id() {
        let code_id = Some("180a373d6afbabf0eb1f09be1bc45bd796a71085".into());
        let libc = Wanted { name: "libc.so.6".into(), code_id, ..Wanted::default() };
        for (layout, first) in [
            (Layout::Breakpad, "libc.so.6/3D370A18FB6AF0ABEB1F09BE1BC45BD70/libc.so.6.sym"),
            (Layout::Debuginfod, "buildid/180a373d6afbabf0eb1f09be1bc45bd796a71085/debuginfo"),
            (Layout::Gnu, ".build-id/18/0a373d6afbabf0eb1f09be1bc45bd796a71085.debug"),
            (Layout::Unified, "18/0a373d6afbabf0eb1f09be1bc45bd796a71085/breakpad"),
        ] {
            assert_eq!(paths(layout, &libc)[0], first);
        }
    }

    #[test]
    fn a_pdb_is_sought_in_each_spelling() {
        let (debug_file, debug_id) = (Some("Till.pdb".into()), Some("0A1B2C3Da".into()));
        let till = Wanted { name: "Till.exe".into(), debug_file, debug_id, ..Wanted::default() };
        assert_eq!(paths(Layout::Breakpad, &till), ["Till.pdb/0A1B2C3Da/Till.sym"]);
        assert_eq!(paths(Layout::Symsrv2, &till)[0], "Ti/Till.pdb/0A1B2C3Da/Till.pdb");
        let spellings = [
            "Till.pdb/0A1B2C3Da/Till.pdb",
            "Till.pdb/0A1B2C3Da/Till.pd_",
            "Till.pdb/0A1B2C3DA/Till.pdb",
            "till.pdb/0a1b2c3da/till.pdb",
        ];
        assert_eq!(paths(Layout::Symsrv, &till), spellings);
    }

    #[test]
    fn a_dump_cannot_lead_out_of_the_store() {
        for text in ["..", "../../secret", r"..\secret", "a\nb", ""] {
            for os in [Os::Windows, Os::Linux, Os::Macos] {
                let (name, id) = (text.into(), Some(crash::Text::from(text)));
                let wanted =
                    Wanted { name, debug_file: id.clone(), os: Some(os), ..Wanted::default() };
                let wanted = Wanted { debug_id: id.clone(), code_id: id, ..wanted };
                assert!(
                    Layout::ALL.iter().all(|layout| layout.paths(&wanted).is_empty()),
                    "{text}"
                );
            }
        }
    }
}
