//! Debug files from which `dwz` has moved strings and declarations to a file that several share.

use std::path::PathBuf;

use gimli::{EndianSlice, Reader as _};
use symbolic::common::ByteView;
use symbolic::debuginfo::Object;
use symbolic::debuginfo::dwarf::Dwarf as _;
use symbolic::debuginfo::elf::ElfObject;

use super::declarations::{Declarations, HeldIn};
use super::dwarf::Sections;
use super::functions::Functions;
use super::lines::Lines;
use super::supplement::{MissingSupplements, SupplementId};

/// The shared file that an object refers to.
pub fn link(file: &ElfObject) -> Option<MissingSupplements> {
    let gnu = || {
        let section = file.section("gnu_debugaltlink")?;
        let (name, id) = section.data.split_at(memchr::memchr(0, &section.data)?);
        Some(MissingSupplements::new(vec![SupplementId::shared(&id[1..])], name))
    };
    file.has_debug_info().then(|| gnu().or_else(|| standard_link(file, false)))?
}

/// The id of a shared file. Unlike an object file or a kernel module, it has no place for code.
pub fn id(file: &ElfObject) -> Option<SupplementId> {
    let gnu = || {
        let parsed = object::File::parse(file.data()).ok()?;
        let id = object::Object::build_id(&parsed).ok()??;
        object::Object::section_by_name(&parsed, ".text")
            .is_none()
            .then(|| SupplementId::shared(id))
    };
    standard_link(file, true).and_then(|mut link| link.ids.pop()).or_else(gnu)
}

/// DWARF 5's `.debug_sup`: a version, whether this is the shared file, its name and its checksum.
fn standard_link(file: &ElfObject, is_shared: bool) -> Option<MissingSupplements> {
    let section = file.section("debug_sup")?;
    let mut rest = EndianSlice::new(section.data.get(2..)?, file.endianity());
    (rest.read_u8().ok()? == u8::from(is_shared)).then_some(())?;
    let name = rest.read_null_terminated_slice().ok()?;
    let length = rest.read_uleb128().ok()?.try_into().ok()?;
    Some(MissingSupplements::new(vec![SupplementId::shared(rest.get(..length)?)], &name))
}

/// Adds the object's functions. Gives `link` back if none of `supplements` is the shared file, and
/// tells why a unit could not be read.
pub fn add(
    functions: &mut Functions,
    sections: &Sections,
    link: MissingSupplements,
    supplements: &[PathBuf],
) -> (Option<MissingSupplements>, Option<String>) {
    let is_linked = |bytes: &ByteView| {
        ElfObject::parse(bytes).ok().and_then(|file| id(&file)).as_ref() == link.ids.first()
    };
    let bytes = supplements.iter().filter_map(|path| ByteView::open(path).ok()).find(is_linked);
    let shared = bytes.as_ref().and_then(|bytes| Sections::of(&Object::parse(bytes).ok()?));
    let mut dwarf = sections.dwarf();
    let mut declarations = Declarations::default();
    if let Some(shared) = shared.as_ref().map(Sections::dwarf) {
        for unit in Sections::units(&shared) {
            declarations.add(unit.unit_ref(&shared), HeldIn::Shared, |_| true);
        }
        dwarf.set_sup(shared);
    }
    for unit in Sections::units(&dwarf) {
        declarations.add(unit.unit_ref(&dwarf), HeldIn::Own, |_| true);
    }

    functions.variables.add(&dwarf);
    let mut damage = None;
    for unit in Sections::units(&dwarf) {
        let unit = unit.unit_ref(&dwarf);
        // Partial units are many, hold no code, and each refers to the line table of another.
        if unit.entry(unit.root_offset()).is_ok_and(|it| it.tag() != gimli::DW_TAG_partial_unit) {
            let lines = Lines::of(unit, sections.load_address);
            damage = damage.or(functions.add_unit(unit, &lines, &declarations).err());
        }
    }
    (shared.is_none().then_some(link), damage.map(|error| error.to_string()))
}
