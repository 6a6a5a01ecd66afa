//! Code built with `-gsplit-dwarf`.
//!
//! The binary keeps a skeleton of each unit, with its lines and addresses. The functions are in a
//! `.dwo` file, or in a `.dwp` package of those, under the same id.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::PathBuf;

use gimli::{DwarfFileType, DwarfPackageSections, DwoId, EndianSlice};
use object::{Object as _, ObjectSection};
use symbolic::common::ByteView;
use symbolic::debuginfo::dwarf::Dwarf as _;
use symbolic::debuginfo::elf::ElfObject;

use super::declarations::{Declarations, HeldIn};
use super::dwarf::{self, Dwarf, Sections, Unit};
use super::functions::Functions;
use super::lines::Lines;
use super::supplement::{MissingSupplements, SupplementId};

/// The units to read of one package.
const MAX_UNITS: usize = 100_000;

/// The ids of the units in a `.dwo` or `.dwp` file.
pub fn ids(file: &ElfObject) -> Vec<SupplementId> {
    let mut ids = Vec::new();
    each_unit(file, |id, _, _| ids.push(SupplementId::unit(id)));
    ids
}

/// Adds the functions of every split unit, and tells which units none of `supplements` holds.
pub fn add(
    functions: &mut Functions,
    sections: &Sections,
    supplements: &[PathBuf],
) -> Option<MissingSupplements> {
    let dwarf = sections.dwarf();
    let with_code = Sections::units(&dwarf).filter(|it| has_code(it.unit_ref(&dwarf)));
    let mut skeletons: BTreeMap<_, _> =
        with_code.filter_map(|unit| Some((unit.dwo_id?.0, unit.header))).collect();
    for path in supplements {
        let Ok(bytes) = ByteView::open(path) else { continue };
        let Ok(file) = ElfObject::parse(&bytes) else { continue };
        each_unit(&file, |id, own, header| {
            let Some(Ok(skeleton)) = skeletons.get(&id.0).map(|it| dwarf.unit(*it)) else { return };
            if add_unit(functions, skeleton.unit_ref(&dwarf), own, header).is_ok() {
                skeletons.remove(&id.0);
            }
        });
    }

    let mut name = None;
    for skeleton in skeletons.values().filter_map(|header| dwarf.unit(*header).ok()) {
        let skeleton = skeleton.unit_ref(&dwarf);
        functions.add_lines(&Lines::of(skeleton, sections.load_address));
        name = name.or_else(|| skeleton.attr_string(skeleton.dwo_name().ok()??).ok());
    }
    let ids = skeletons.keys().map(|&id| SupplementId::unit(DwoId(id))).collect();
    (!skeletons.is_empty())
        .then(|| MissingSupplements::new(ids, name.map_or(&[], |name| name.slice())))
}

/// Clang's modules have skeletons too, and so has a unit of nothing but data.
fn has_code(unit: Unit) -> bool {
    let first = || unit.unit_ranges().ok()?.next().ok()?;
    unit.dwo_id.is_some() && first().is_some()
}

fn add_unit<'a>(
    functions: &mut Functions,
    skeleton: Unit<'a, '_>,
    own: &Dwarf<'a>,
    header: dwarf::Header<'a>,
) -> gimli::Result<()> {
    let mut dwarf = Dwarf { sup: None, abbreviations_cache: Default::default(), ..*own };
    dwarf.make_dwo(skeleton.dwarf);
    let mut unit = dwarf.unit(header)?;
    unit.copy_relocated_attributes(&skeleton);
    let (entries, mut declarations) = (unit.unit_ref(&dwarf), Declarations::default());
    declarations.add(entries, HeldIn::Own, |_| true);
    functions.add_unit(entries, &Lines::of(skeleton, functions.load_address), &declarations)?;
    functions.variables.add_split(&dwarf, unit, skeleton);
    Ok(())
}

/// Each unit that can be read, with the part of the file that is its own.
fn each_unit(file: &ElfObject, mut visit: impl FnMut(DwoId, &Dwarf, dwarf::Header)) {
    let load = |id: gimli::SectionId| {
        let section = id.dwo_name().and_then(|name| file.section(&name[1..]));
        gimli::Result::Ok(section.map_or(Cow::default(), |found| found.data))
    };
    let mut visit_all = |dwarf: &Dwarf| {
        for unit in Sections::units(dwarf) {
            unit.dwo_id.inspect(|id| visit(*id, dwarf, unit.header));
        }
    };
    let endian = file.endianity();
    if !file.has_section("debug_cu_index") {
        let Ok(sections) = gimli::DwarfSections::load(load) else { return };
        let mut dwarf = sections.borrow(|bytes| EndianSlice::new(bytes, endian));
        dwarf.file_type = DwarfFileType::Dwo;
        visit_all(&dwarf);
        for section in later_info_sections(file) {
            dwarf.debug_info = gimli::DebugInfo::new(section, endian);
            visit_all(&dwarf);
        }
        return;
    }
    let Ok(sections) = DwarfPackageSections::load(load) else { return };
    let empty = EndianSlice::new(&[], endian);
    let Ok(package) = sections.borrow(|bytes| EndianSlice::new(bytes, endian), empty) else {
        return;
    };
    for row in (1..=package.cu_index.unit_count()).take(MAX_UNITS) {
        if let Ok(dwarf) = package.cu_sections(row, &Dwarf::default()) {
            visit_all(&dwarf);
        }
    }
}

/// With `-fdebug-types-section`, each type comes before the unit in a section of the same name.
fn later_info_sections<'a>(file: &ElfObject<'a>) -> Vec<&'a [u8]> {
    let Ok(parsed) = object::File::parse(file.data()) else { return Vec::new() };
    let named = parsed.sections().filter(|section| section.name() == Ok(".debug_info.dwo"));
    named.skip(1).filter_map(|section| section.data().ok()).collect()
}
