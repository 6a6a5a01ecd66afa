//! Lines for code built with `-gsplit-dwarf`.
//!
//! The functions of such a unit are in a `.dwo` file, but its line table stays in the binary. With
//! the symbol table, that gives a function, a file and a line, though no inlined calls.

use std::borrow::Cow;

use gimli::UnitType;
use symbolic::common::Name;
use symbolic::debuginfo::{FileInfo, Function, LineInfo, Symbol};

use super::dwarf::{Sections, Unit};

/// Gives each of `symbols`, which are in order, to `found` with its lines if a split unit has any.
pub fn functions(sections: &Sections, symbols: &[Symbol], mut found: impl FnMut(&Function)) {
    let dwarf = sections.dwarf();
    for unit in Sections::units(&dwarf) {
        if unit.dwo_id.is_none() && !matches!(unit.header.type_(), UnitType::Skeleton(_)) {
            continue;
        }
        let mut lines = lines(unit.unit_ref(&dwarf), sections.load_address).unwrap_or_default();
        lines.sort_by_key(|line| line.address);
        let holder = |line: &LineInfo| {
            let at =
                symbols.partition_point(|symbol| symbol.address <= line.address).checked_sub(1)?;
            Some(&symbols[at]).filter(|symbol| line.address - symbol.address < symbol.size)
        };
        for lines in lines.chunk_by(|a, b| holder(a) == holder(b)) {
            if let Some(Symbol { name: Some(name), address, size }) = holder(&lines[0]) {
                found(&Function {
                    address: *address,
                    size: *size,
                    name: Name::from(name.as_ref()),
                    compilation_dir: unit.comp_dir.map_or(&[], |dir| dir.slice()),
                    lines: lines.to_vec(),
                    inlinees: Vec::new(),
                    inline: false,
                });
            }
        }
    }
}

fn lines<'a>(unit: Unit<'a, '_>, load_address: u64) -> Option<Vec<LineInfo<'a>>> {
    let mut lines: Vec<LineInfo> = Vec::new();
    let mut rows = unit.line_program.clone()?.rows();
    while let Ok(Some((header, row))) = rows.next_row() {
        let address = row.address().wrapping_sub(load_address);
        if let Some(open) = lines.last_mut().filter(|line| line.size.is_none()) {
            open.size = Some(address.saturating_sub(open.address));
        }
        if let Some(file) = row.file(header).filter(|_| !row.end_sequence()) {
            let text =
                |value| Cow::Borrowed(unit.attr_string(value).map_or(&[][..], |s| s.slice()));
            let folder = file.directory(header).map(text).unwrap_or_default();
            let (file, line) =
                (FileInfo::new(folder, text(file.path_name())), row.line().map_or(0, u64::from));
            lines.push(LineInfo { address, size: None, file, line });
        }
    }
    lines.retain(|line| line.size.is_some_and(|size| size > 0));
    Some(lines)
}
