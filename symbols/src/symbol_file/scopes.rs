//! The namespaces and classes of inlined C++ functions that GCC gives no linkage name.
//!
//! GCC omits it for whatever is local to a file, and symbolic then has only the bare name. Other
//! compilers give the qualified one, and the same bug must read the same from all of them.

use std::collections::HashMap;
use std::rc::Rc;

use symbolic::common::{Name, NameMangling};
use symbolic::debuginfo::Function;

use super::declarations::{Declaration, Declarations, HeldIn, text};
use super::dwarf::{Sections, Unit};

#[derive(Default)]
pub struct Scopes {
    /// By the start of each inlined stretch of code: the length of the scope, and the whole name.
    inlined: HashMap<u64, Vec<(usize, Rc<str>)>>,
}

impl Scopes {
    /// What cannot be read leaves names as they are.
    pub fn read(sections: &Sections) -> Self {
        let dwarf = sections.dwarf();
        let units = || Sections::units(&dwarf).filter(|unit| is_gcc(unit.unit_ref(&dwarf)));
        // After link-time optimisation, a declaration can be in a later unit than its use.
        let mut declarations = Declarations::default();
        for unit in units() {
            let unit = unit.unit_ref(&dwarf);
            declarations.add(unit, HeldIn::Own, |it| !it.has_attr(gimli::DW_AT_linkage_name));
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

    fn place(&mut self, unit: Unit, all: &Declarations, load_address: u64) -> Option<()> {
        let mut entries = unit.entries();
        while let Some(entry) = entries.next_dfs().ok()? {
            if entry.tag() == gimli::DW_TAG_inlined_subroutine
                && let Some(Declaration::Named(scope @ 1.., name)) = all.of(unit, entry)
            {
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

/// The partial units that `dwz` makes name no compiler.
fn is_gcc(unit: Unit) -> bool {
    let Ok(root) = unit.entry(unit.header.root_offset()) else { return false };
    let producer = text(unit, &root, gimli::DW_AT_producer).unwrap_or_default();
    root.tag() == gimli::DW_TAG_partial_unit
        || producer.starts_with(b"GNU C++")
        || producer.starts_with(b"GNU GIMPLE")
}
