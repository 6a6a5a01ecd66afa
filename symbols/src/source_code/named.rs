//! The source files that debug information names, with their checksums.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::path::Path;

use sha2::Digest;
use symbolic::common::{ByteView, clean_path, join_path};
use symbolic::debuginfo::pdb::pdb::{FallibleIterator, FileChecksum, PDB};
use symbolic::debuginfo::{Archive, Object};

use crate::symbol_file::SymbolInfo;
use crate::symbol_file::dwarf::{Sections, Unit};

/// By their paths, spelled as in frames.
pub type Named = BTreeMap<String, Option<Checksum>>;

#[derive(Clone, Debug, PartialEq)]
pub struct Checksum(pub Vec<u8>);

impl Checksum {
    pub fn fits(&self, content: &[u8]) -> bool {
        match self.0.len() {
            16 => md5::Md5::digest(content)[..] == self.0,
            20 => sha1::Sha1::digest(content)[..] == self.0,
            _ => sha2::Sha256::digest(content)[..] == self.0,
        }
    }
}

/// Adds as many as can be read.
pub fn add(all: &mut Named, path: &Path, info: &SymbolInfo) -> Option<()> {
    let bytes = ByteView::open(path).ok()?;
    let archive = Archive::parse(&bytes).ok()?;
    let object = archive.object_by_index(info.index).ok()??;
    if let Some(sections) = Sections::of_any(&object) {
        let dwarf = sections.dwarf();
        for unit in Sections::units(&dwarf) {
            add_unit(all, unit.unit_ref(&dwarf));
        }
    } else if matches!(object, Object::Pdb(_)) {
        add_pdb(all, &bytes)?;
    } else {
        for file in object.debug_session().ok()?.files().map_while(Result::ok) {
            insert(all, &file.abs_path_str(), &[]);
        }
    }
    Some(())
}

fn add_unit(all: &mut Named, unit: Unit) -> Option<()> {
    let header = unit.line_program.as_ref()?.header();
    let text = |value| Some(unit.attr_string(value).ok()?.to_string_lossy());
    let base = unit.comp_dir.map(|folder| folder.to_string_lossy()).unwrap_or_default();
    for file in header.file_names() {
        let folder = file.directory(header).and_then(text).filter(|folder| *folder != base);
        let folder = join_path(&base, &folder.unwrap_or_default());
        insert(all, &join_path(&folder, &text(file.path_name())?), file.md5());
    }
    Some(())
}

fn add_pdb(all: &mut Named, bytes: &[u8]) -> Option<()> {
    let mut pdb = PDB::open(Cursor::new(bytes)).ok()?;
    let (strings, information) = (pdb.string_table().ok()?, pdb.debug_information().ok()?);
    let mut modules = information.modules().ok()?;
    while let Some(module) = modules.next().ok()? {
        let Ok(Some(module)) = pdb.module_info(&module) else { continue };
        let Ok(mut files) = module.line_program().map(|it| it.files()) else { continue };
        while let Ok(Some(file)) = files.next() {
            let checksum = match file.checksum {
                FileChecksum::Md5(it) | FileChecksum::Sha1(it) | FileChecksum::Sha256(it) => it,
                FileChecksum::None => &[],
            };
            insert(all, &file.name.to_string_lossy(&strings).ok()?, checksum);
        }
    }
    Some(())
}

/// Zeros stand for no checksum.
fn insert(all: &mut Named, path: &str, checksum: &[u8]) {
    let known = all.entry(clean_path(path).into_owned()).or_default();
    if known.is_none() && checksum.iter().any(|&byte| byte != 0) {
        *known = Some(Checksum(checksum.to_vec()));
    }
}
