//! The names of an ELF file's writable variables, by which a lock is told.
//!
//! The table is a count, then each variable's offset, size and the place of its name, then names.

use std::borrow::Cow;

use native::bytes::{c_string, u32_at};
use native::names::MAX_NAME_BYTES;
use object::{Object as _, ObjectSection, ObjectSymbol, SectionFlags, SymbolKind};
use symbolic::debuginfo::Object;

const MAX_BYTES: usize = 16 << 20;

pub fn list(object: &Object) -> Vec<u8> {
    let Object::Elf(_) = object else { return Vec::new() };
    let Ok(file) = object::File::parse(object.data()) else { return Vec::new() };
    let is_writable = |section: object::Section| matches!(section.flags(), SectionFlags::Elf { sh_flags, .. } if sh_flags.contains(object::elf::SHF_WRITE));
    let (mut rows, mut names) = (Vec::<[u32; 3]>::new(), Vec::new());
    let symbols = file.symbols().chain(file.dynamic_symbols());
    for symbol in symbols.filter(|symbol| symbol.kind() == SymbolKind::Data) {
        let section = symbol.section_index().and_then(|at| file.section_by_index(at).ok());
        if section.is_some_and(is_writable)
            && let Ok(offset) = symbol.address().wrapping_sub(object.load_address()).try_into()
            && let Ok(size @ 1..) = symbol.size().try_into()
            && let Ok(name) = symbol.name_bytes()
            && name.len() <= MAX_NAME_BYTES
            && names.len() < MAX_BYTES
        {
            rows.push([offset, size, names.len() as u32]);
            names.extend(name.iter().chain(&[0]));
        }
    }
    rows.sort_unstable();
    [&(rows.len() as u32).to_le_bytes()[..], bytemuck::cast_slice(&rows), &names].concat()
}

/// The symbol around `offset`, and the distance from its start.
pub fn at(table: &[u8], offset: u32) -> Option<(Cow<'_, str>, u32)> {
    let (rows, names) = table.get(4..)?.split_at_checked(u32_at(table, 0)? as usize * 12)?;
    let rows: &[[u32; 3]] = bytemuck::try_cast_slice(rows).ok()?;
    let [start, size, name] = rows[rows.partition_point(|row| row[0] <= offset).checked_sub(1)?];
    let distance = offset.checked_sub(start).filter(|distance| *distance < size)?;
    Some((c_string(names.get(name as usize..)?), distance))
}
