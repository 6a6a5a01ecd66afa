//! The namespaces and classes of inlined C++ functions that GCC gives no linkage name.
//!
//! GCC omits it for whatever is local to a file, and symbolic then has only the bare name. Other
//! compilers give the qualified one, and the same bug must read the same from all of them.

use std::borrow::Cow;
use std::collections::HashMap;
use std::rc::Rc;

use gimli::{AttributeValue, DebuggingInformationEntry};
use symbolic::common::{Name, NameMangling};
use symbolic::debuginfo::Function;

use super::dwarf::{Reader, Sections, Unit};

type Entry<'a> = DebuggingInformationEntry<Reader<'a>>;

const MAX_REFERENCES: usize = 4;
const MAX_NAME_BYTES: usize = 4096;

#[derive(Default)]
pub struct Scopes {
    /// By the start of each inlined stretch of code: the length of the scope, and the whole name.
    inlined: HashMap<u64, Vec<(usize, Rc<str>)>>,
}

enum Declaration {
    /// The length of the scope, and the qualified name.
    Named(usize, Rc<str>),
    /// The offset of another declaration.
    Refers(usize),
}

impl Scopes {
    /// What cannot be read leaves names as they are.
    pub fn read(sections: &Sections) -> Self {
        let dwarf = sections.dwarf();
        let units = || Sections::units(&dwarf).filter(|unit| is_gcc(unit.unit_ref(&dwarf)));
        // After link-time optimisation, a declaration can be in a later unit than its use.
        let mut declarations = HashMap::new();
        for unit in units() {
            declare(unit.unit_ref(&dwarf), &mut declarations);
        }
        let mut scopes = Self::default();
        for unit in units().take_while(|_| !declarations.is_empty()) {
            scopes.place(unit.unit_ref(&dwarf), &declarations, sections.load_address);
        }
        scopes
    }

    pub fn qualify(&self, function: &mut Function) {
        for inlined in &mut function.inlinees {
            let mut known = self.inlined.get(&inlined.address).into_iter().flatten();
            if let Some((_, name)) =
                known.find(|(scope, name)| name[*scope..] == *inlined.name.as_str())
            {
                inlined.name =
                    Name::new(name.to_string(), NameMangling::Unmangled, inlined.name.language());
            }
            self.qualify(inlined);
        }
    }

    fn place(
        &mut self,
        unit: Unit,
        all: &HashMap<usize, Declaration>,
        load_address: u64,
    ) -> Option<()> {
        let mut entries = unit.entries();
        while let Some(entry) = entries.next_dfs().ok()? {
            if entry.tag() != gimli::DW_TAG_inlined_subroutine {
                continue;
            }
            let origin = reference(unit, entry).and_then(|offset| all.get(&offset));
            let chain = std::iter::successors(origin, |declaration| match declaration {
                Declaration::Refers(offset) => all.get(offset),
                Declaration::Named(..) => None,
            });
            if let Some(Declaration::Named(scope, name)) = chain.take(MAX_REFERENCES).last() {
                let mut ranges = unit.die_ranges(entry).ok()?;
                while let Some(range) = ranges.next().ok()? {
                    let start = range.begin.wrapping_sub(load_address);
                    self.inlined.entry(start).or_default().push((*scope, name.clone()));
                }
            }
        }
        Some(())
    }
}

fn is_gcc(unit: Unit) -> bool {
    let root = unit.entry(unit.header.root_offset()).ok();
    let producer = root.and_then(|root| text(unit, &root, gimli::DW_AT_producer));
    producer.is_some_and(|name| name.starts_with("GNU C++") || name.starts_with("GNU GIMPLE"))
}

fn declare(unit: Unit, declarations: &mut HashMap<usize, Declaration>) -> Option<()> {
    // The scope inside each entry that is open. Within a function or a lambda there is none.
    let mut open: Vec<Option<Rc<str>>> = Vec::new();
    let mut entries = unit.entries();
    while let Some(entry) = entries.next_dfs().ok()? {
        open.truncate(entry.depth().try_into().ok()?);
        let outer = open.last().cloned().flatten().filter(|scope| scope.len() < MAX_NAME_BYTES);
        let name =
            || text(unit, entry, gimli::DW_AT_name).filter(|name| name.len() < MAX_NAME_BYTES);
        let within = |name: &str| Some(format!("{}{name}::", outer.as_ref()?).into());
        open.push(match entry.tag() {
            gimli::DW_TAG_compile_unit => Some("".into()),
            gimli::DW_TAG_namespace => within(&name().unwrap_or("(anonymous namespace)".into())),
            gimli::DW_TAG_class_type | gimli::DW_TAG_structure_type | gimli::DW_TAG_union_type => {
                name().and_then(|name| within(&name))
            }
            _ => None,
        });
        if entry.tag() == gimli::DW_TAG_subprogram && !entry.has_attr(gimli::DW_AT_linkage_name) {
            let declaration = match (name(), outer.filter(|scope| !scope.is_empty())) {
                (Some(name), Some(scope)) => {
                    Some(Declaration::Named(scope.len(), format!("{scope}{name}").into()))
                }
                (Some(_), None) => None,
                (None, _) => reference(unit, entry).map(Declaration::Refers),
            };
            let offset = entry.offset().to_debug_info_offset(&unit.header)?.0;
            declarations.extend(declaration.map(|declaration| (offset, declaration)));
        }
    }
    Some(())
}

fn reference(unit: Unit, entry: &Entry) -> Option<usize> {
    let origin = entry.attr_value(gimli::DW_AT_abstract_origin);
    match origin.or_else(|| entry.attr_value(gimli::DW_AT_specification))? {
        AttributeValue::UnitRef(offset) => Some(offset.to_debug_info_offset(&unit.header)?.0),
        AttributeValue::DebugInfoRef(offset) => Some(offset.0),
        _ => None,
    }
}

fn text<'a>(unit: Unit<'a, '_>, entry: &Entry<'a>, attribute: gimli::DwAt) -> Option<Cow<'a, str>> {
    Some(unit.attr_string(entry.attr_value(attribute)?).ok()?.to_string_lossy())
}
