//! Call sites, which tell what a callee was passed after it has overwritten that.

use gimli::AttributeValue;

use super::super::{Call, Target, symbol_hash};
use super::entries::Found;
use super::reader::{Open, UnitReader};

impl<'a, 'd> UnitReader<'a, 'd, '_> {
    pub fn call(&mut self, at: &Found<'a, 'd>, depth: isize, open: &mut Open) -> Option<()> {
        let target = self.target(at).unwrap_or(Target::Unknown);
        let either = |names: [_; 2]| names.into_iter().find_map(|name| at.entry.attr_value(name));
        if either([gimli::DW_AT_call_tail_call, gimli::DW_AT_GNU_tail_call]).is_some() {
            open.function.tail_calls.push(target);
            return Some(());
        }
        let address = either([gimli::DW_AT_call_return_pc, gimli::DW_AT_low_pc])?;
        let returns_to = self.all.offset(at.unit().attr_address(address).ok()??)?;
        open.function.calls.push(Call { returns_to, target, passes: Vec::new() });
        open.call = Some(depth);
        Some(())
    }

    pub fn passed(&mut self, at: &Found<'a, 'd>, open: &mut Open) -> Option<()> {
        let (compiler, call) = (self.compiler(at), open.call.and(open.function.calls.last_mut())?);
        let either = |names: [_; 2]| names.into_iter().find_map(|name| at.entry.attr_value(name));
        let slot = match either([gimli::DW_AT_call_parameter, gimli::DW_AT_abstract_origin]) {
            Some(AttributeValue::UnitRef(declaration)) => compiler.removed(declaration)?,
            _ => compiler.slot(at.entry.attr_value(gimli::DW_AT_location)?.exprloc_value()?)?,
        };
        let value = either([gimli::DW_AT_call_value, gimli::DW_AT_GNU_call_site_value])?;
        call.passes.push((slot, compiler.value(value.exprloc_value()?)?));
        Some(())
    }

    fn target(&mut self, at: &Found<'a, 'd>) -> Option<Target> {
        let mut links = [gimli::DW_AT_call_origin, gimli::DW_AT_abstract_origin].into_iter();
        let Some((link, place)) = links.find_map(|link| Some((link, at.reference(link)?))) else {
            let mut names = [gimli::DW_AT_call_target, gimli::DW_AT_GNU_call_site_target].iter();
            let expression = names.find_map(|name| at.entry.attr_value(*name))?.exprloc_value()?;
            return self.compiler(at).value(expression).map(Target::Computed);
        };
        if !self.targets.contains_key(&place) {
            let callee = self.entries.follow(at, link)?;
            let target = self.place_of(&callee).unwrap_or(Target::Unknown);
            self.targets.insert(place, target);
        }
        self.targets.get(&place).cloned()
    }

    /// A name in DWARF would not do: the copies that GCC makes of a function all share it.
    fn place_of(&mut self, callee: &Found<'a, 'd>) -> Option<Target> {
        if let Some(first) = self.code(callee).first() {
            return Some(Target::At(first.start));
        }
        let symbol = self.entries.symbol(callee)?;
        Some(match self.all.offsets.get(symbol) {
            Some(offset) => Target::At((*offset)?),
            None => Target::Named(symbol_hash(symbol)),
        })
    }
}
