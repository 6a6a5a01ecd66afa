//! Variables from DWARF: one pass over each unit, which reads only the entries inside functions.

mod calls;
mod entries;
mod expression;
mod reader;
mod types;
mod variables;

use std::rc::Rc;

use gimli::{AttributeValue, Reader as _, Section};
use rustc_hash::FxHashMap;
use symbolic::debuginfo::Object;

use super::{Writer, symbol_hash};
use crate::symbol_file::dwarf::{Dwarf, Reader, Sections, Unit};
use entries::Found;
use reader::UnitReader;

/// The variables of one object, so far.
pub struct Collector {
    pub(super) table: Writer,
    load_address: u64,
    /// The offset of each function in the symbol table, and the hash of its name. In order.
    symbols: Vec<(u32, u32)>,
    /// None for a name that several have.
    offsets: FxHashMap<Box<[u8]>, Option<u32>>,
}

impl Collector {
    pub fn new(object: &Object) -> Self {
        let (mut symbols, mut offsets) = (Vec::new(), FxHashMap::default());
        let is_thumb = native::Cpu::of(object.arch()) == Some(native::Cpu::Arm);
        let has_dwarf = object.has_debug_info() && !matches!(object, Object::Pdb(_));
        for symbol in has_dwarf.then(|| object.symbols()).into_iter().flatten() {
            if let (Some(name), Ok(offset)) = (symbol.name(), u32::try_from(symbol.address)) {
                let offset = offset & !u32::from(is_thumb);
                symbols.push((offset, symbol_hash(name.as_bytes())));
                let known = offsets.entry(name.as_bytes().into()).or_insert(Some(offset));
                known.take_if(|known| *known != offset);
            }
        }
        symbols.sort_unstable();
        symbols.dedup();
        Self { table: Writer::default(), load_address: object.load_address(), symbols, offsets }
    }

    /// Adds as much of every unit as can be read.
    pub fn add(&mut self, dwarf: &Dwarf) {
        let mut reader = UnitReader::new(self, dwarf);
        for unit in Sections::units(dwarf).map(Rc::new) {
            if is_wanted(unit.unit_ref(dwarf)) {
                reader.read(Found::start(dwarf, unit.clone()), unit.unit_ref(dwarf));
            }
        }
    }

    /// Adds a unit whose lines are in `skeleton`.
    pub fn add_split<'a>(
        &mut self,
        dwarf: &Dwarf<'a>,
        unit: gimli::Unit<Reader<'a>>,
        skeleton: Unit<'a, '_>,
    ) {
        if is_wanted(unit.unit_ref(dwarf)) {
            UnitReader::new(self, dwarf).read(Found::start(dwarf, Rc::new(unit)), skeleton);
        }
    }

    /// None for what the linker has discarded, which it leaves at address zero.
    fn offset(&self, address: u64) -> Option<u32> {
        address.checked_sub(self.load_address).filter(|_| address != 0)?.try_into().ok()
    }

    fn names_at(&self, offset: u32) -> Vec<u32> {
        let from = &self.symbols[self.symbols.partition_point(|&(at, _)| at < offset)..];
        from.iter().take_while(|(at, _)| *at == offset).take(8).map(|&(_, name)| name).collect()
    }
}

/// Go preserves no register across a call, and its unwind rules do not say so.
fn is_wanted(unit: Unit) -> bool {
    let Ok(root) = unit.entry(unit.root_offset()) else { return false };
    let language = root.attr_value(gimli::DW_AT_language);
    unit.dwarf.debug_info.reader().endian() == gimli::RunTimeEndian::Little
        && root.tag() == gimli::DW_TAG_compile_unit
        && language != Some(AttributeValue::Language(gimli::DW_LANG_Go))
}
