//! Following references between entries, also into other units and into the shared file of `dwz`.

use std::rc::Rc;

use gimli::{AttributeValue, DebugInfoOffset, DwAt};
use rustc_hash::FxHashMap;

use crate::symbol_file::declarations::{HeldIn, text};
use crate::symbol_file::dwarf::{Dwarf, Entry, Header, Reader, Unit};

/// How many entries may each complete the next.
const MAX_ORIGINS: usize = 8;
const MAX_OPEN_UNITS: usize = 1024;

pub type Place = (HeldIn, usize);

pub struct Entries<'a, 'd> {
    dwarf: &'d Dwarf<'a>,
    /// In order, once a reference has led out of its unit.
    headers: FxHashMap<HeldIn, Vec<Header<'a>>>,
    units: FxHashMap<Place, Rc<gimli::Unit<Reader<'a>>>>,
}

/// An entry with what is needed to read it.
#[derive(Clone)]
pub struct Found<'a, 'd> {
    dwarf: &'d Dwarf<'a>,
    held_in: HeldIn,
    unit: Rc<gimli::Unit<Reader<'a>>>,
    pub entry: Entry<'a>,
}

impl<'a, 'd> Found<'a, 'd> {
    /// Stands before the first entry of a unit of the object itself.
    pub fn start(dwarf: &'d Dwarf<'a>, unit: Rc<gimli::Unit<Reader<'a>>>) -> Self {
        Self { dwarf, held_in: HeldIn::Own, unit, entry: Entry::null() }
    }

    pub fn unit(&self) -> Unit<'a, '_> {
        self.unit.unit_ref(self.dwarf)
    }

    pub fn text(&self, attribute: DwAt) -> Option<&'a [u8]> {
        text(self.unit(), &self.entry, attribute)
    }

    pub fn number(&self, attribute: DwAt) -> Option<u64> {
        self.entry.attr(attribute)?.udata_value()
    }

    pub fn reference(&self, attribute: DwAt) -> Option<Place> {
        Some(match self.entry.attr_value(attribute)? {
            AttributeValue::UnitRef(offset) => {
                (self.held_in, offset.to_debug_info_offset(&self.unit.header)?.0)
            }
            AttributeValue::DebugInfoRef(offset) => (self.held_in, offset.0),
            AttributeValue::DebugInfoRefSup(offset) => (HeldIn::Shared, offset.0),
            _ => return None,
        })
    }
}

impl<'a, 'd> Entries<'a, 'd> {
    pub fn new(dwarf: &'d Dwarf<'a>) -> Self {
        Self { dwarf, headers: FxHashMap::default(), units: FxHashMap::default() }
    }

    pub fn follow(&mut self, from: &Found<'a, 'd>, attribute: DwAt) -> Option<Found<'a, 'd>> {
        let (held_in, offset) = from.reference(attribute)?;
        let within = |header: &Header<'a>| DebugInfoOffset(offset).to_unit_offset(header);
        let dwarf = if held_in == HeldIn::Own { self.dwarf } else { self.dwarf.sup()? };
        let unit = match within(&from.unit.header) {
            Some(_) if held_in == from.held_in => from.unit.clone(),
            _ => self.unit_around(dwarf, (held_in, offset))?,
        };
        let entry = unit.entry(within(&unit.header)?).ok()?;
        Some(Found { dwarf, held_in, unit, entry })
    }

    /// The entries that an entry completes, from the nearest.
    pub fn origins(&mut self, of: &Found<'a, 'd>) -> Vec<Found<'a, 'd>> {
        let mut origins = Vec::new();
        while origins.len() < MAX_ORIGINS {
            let last = origins.last().unwrap_or(of);
            let mut links = [gimli::DW_AT_abstract_origin, gimli::DW_AT_specification].into_iter();
            let Some(next) = links.find_map(|link| self.follow(last, link)) else { break };
            origins.push(next);
        }
        origins
    }

    /// The name under which the linker knows a function.
    pub fn symbol(&mut self, function: &Found<'a, 'd>) -> Option<&'a [u8]> {
        let origins = self.origins(function);
        [gimli::DW_AT_linkage_name, gimli::DW_AT_MIPS_linkage_name, gimli::DW_AT_name]
            .into_iter()
            .find_map(|name| [function].into_iter().chain(&origins).find_map(|it| it.text(name)))
    }

    fn unit_around(
        &mut self,
        dwarf: &Dwarf<'a>,
        (held_in, offset): Place,
    ) -> Option<Rc<gimli::Unit<Reader<'a>>>> {
        let headers = self.headers.entry(held_in).or_insert_with(|| {
            let mut headers = dwarf.units();
            std::iter::from_fn(|| headers.next().ok()?).collect()
        });
        let after = headers.partition_point(|header| header.offset().0 <= offset);
        let header = headers[after.checked_sub(1)?];
        let key = (held_in, header.offset().0);
        if !self.units.contains_key(&key) {
            if self.units.len() == MAX_OPEN_UNITS {
                self.units.clear();
            }
            self.units.insert(key, Rc::new(dwarf.unit(header).ok()?));
        }
        self.units.get(&key).cloned()
    }
}
