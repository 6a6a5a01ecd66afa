//! The names of functions in DWARF, by the entry that declares each.

use std::borrow::Cow;
use std::rc::Rc;

use gimli::{AttributeValue, DwAt};
use native::names::{self, MAX_NAME_BYTES};
use rustc_hash::FxHashMap;

use super::dwarf::{Entry, Unit};

const MAX_REFERENCES: usize = 4;

/// The file that holds an entry: the object itself, or the one that it shares with others.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum HeldIn {
    Own,
    Shared,
}

type Place = (HeldIn, usize);

pub enum Declaration<'a> {
    /// A linkage name.
    Mangled(&'a [u8]),
    /// The length of the scope, and the qualified name.
    Named(usize, Rc<str>),
    Refers(Place),
}

#[derive(Default)]
pub struct Declarations<'a>(FxHashMap<Place, Declaration<'a>>);

impl<'a> Declarations<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds the functions that are `wanted`, as far as the unit can be read.
    pub fn add(
        &mut self,
        unit: Unit<'a, '_>,
        held_in: HeldIn,
        wanted: fn(&Entry) -> bool,
    ) -> Option<()> {
        // The scope inside each entry that is open. Within a function or a lambda there is none.
        let mut open: Vec<Option<Rc<str>>> = Vec::new();
        let mut entries = unit.entries();
        while let Some(entry) = entries.next_dfs().ok()? {
            open.truncate(entry.depth().try_into().ok()?);
            let outer = open.last().cloned().flatten().filter(|scope| scope.len() < MAX_NAME_BYTES);
            let name = || text(unit, entry, gimli::DW_AT_name).map(names::symbol);
            let within = |name: Cow<str>| Some(format!("{}{name}::", outer.as_ref()?).into());
            open.push(match entry.tag() {
                gimli::DW_TAG_compile_unit | gimli::DW_TAG_partial_unit => Some("".into()),
                gimli::DW_TAG_namespace if !entry.has_attr(gimli::DW_AT_name) => {
                    within("(anonymous namespace)".into())
                }
                gimli::DW_TAG_namespace
                | gimli::DW_TAG_class_type
                | gimli::DW_TAG_structure_type
                | gimli::DW_TAG_union_type => name().and_then(within),
                _ => None,
            });
            if entry.tag() != gimli::DW_TAG_subprogram || !wanted(entry) {
                continue;
            }
            let mut linkage =
                [gimli::DW_AT_linkage_name, gimli::DW_AT_MIPS_linkage_name].into_iter();
            let declaration = match (linkage.find(|name| entry.has_attr(*name)), name()) {
                (Some(linkage), _) => text(unit, entry, linkage).map(Declaration::Mangled),
                (None, Some(name)) => {
                    let scope = outer.as_deref().unwrap_or_default();
                    Some(Declaration::Named(scope.len(), format!("{scope}{name}").into()))
                }
                (None, None) => reference(unit, held_in, entry).map(Declaration::Refers),
            };
            let place = (held_in, entry.offset().to_debug_info_offset(&unit.header)?.0);
            self.0.extend(declaration.map(|declaration| (place, declaration)));
        }
        Some(())
    }

    /// What names a function or an inlined call of the object itself.
    pub fn of(&self, unit: Unit, entry: &Entry) -> Option<&Declaration<'a>> {
        let place = match entry.tag() {
            gimli::DW_TAG_subprogram => {
                (HeldIn::Own, entry.offset().to_debug_info_offset(&unit.header)?.0)
            }
            _ => reference(unit, HeldIn::Own, entry)?,
        };
        let chain = std::iter::successors(self.0.get(&place), |declaration| match declaration {
            Declaration::Refers(place) => self.0.get(place),
            _ => None,
        });
        chain.take(MAX_REFERENCES).last()
    }
}

fn reference(unit: Unit, held_in: HeldIn, entry: &Entry) -> Option<Place> {
    let origin = entry.attr_value(gimli::DW_AT_abstract_origin);
    Some(match origin.or_else(|| entry.attr_value(gimli::DW_AT_specification))? {
        AttributeValue::UnitRef(offset) => (held_in, offset.to_debug_info_offset(&unit.header)?.0),
        AttributeValue::DebugInfoRef(offset) => (held_in, offset.0),
        AttributeValue::DebugInfoRefSup(offset) => (HeldIn::Shared, offset.0),
        _ => return None,
    })
}

pub fn text<'a>(unit: Unit<'a, '_>, entry: &Entry<'a>, attribute: DwAt) -> Option<&'a [u8]> {
    Some(unit.attr_string(entry.attr_value(attribute)?).ok()?.slice())
}
