//! One variable: its declaration, and its locations.

use gimli::{AttributeValue, Expression};

use super::super::Op;
use super::super::table::{Location, Stored};
use super::entries::Found;
use super::expression::{Compiler, constant};
use super::reader::{Open, UnitReader};
use super::types;
use crate::symbol_file::dwarf::Reader;

/// A scope with more has the rest left out.
const MAX_IN_SCOPE: usize = 256;

/// What all the inlined copies of a variable share.
#[derive(Clone, Copy)]
pub struct Declared {
    name: u32,
    of_type: Option<(u32, u8)>,
    line: u32,
    /// Of its entry, which gives the order of arguments.
    offset: usize,
}

impl<'a, 'd> UnitReader<'a, 'd, '_> {
    pub fn variable(&mut self, at: &Found<'a, 'd>, open: &mut Open) -> Option<()> {
        let (index, scopes) = (open.scopes.last()?.1, &mut open.function.scopes);
        if scopes[index].code.is_empty() || scopes[index].variables.len() == MAX_IN_SCOPE {
            return None;
        }
        let Declared { name, of_type, line, offset } =
            match at.reference(gimli::DW_AT_abstract_origin) {
                Some(origin) => self.declared.get(&origin).copied().unwrap_or_else(|| {
                    let declared = self.declaration(at);
                    self.declared.insert(origin, declared);
                    declared
                }),
                None => self.declaration(at),
            }?;
        let is_argument = at.entry.tag() == gimli::DW_TAG_formal_parameter;
        let locations = of_type.map(|(_, bytes)| self.places(at, bytes)).unwrap_or_default();
        let hides_another = || {
            let around = open.scopes.iter().rev().map(|&(_, scope)| &scopes[scope]);
            let around = around.take_while(|scope| scope.level == scopes[index].level);
            around.flat_map(|scope| &scope.variables).any(|it| it.name == name && !it.is_argument)
        };
        if locations.is_empty() && (is_argument || !hides_another()) {
            return None;
        }
        let of_type = of_type.map_or(0, |(at, _)| at);
        let stored = Stored { name, of_type, is_argument, line, locations };
        let (variables, arguments) = (&mut scopes[index].variables, &mut open.declared_at[index]);
        if is_argument {
            // GCC lists those of an inlined call backwards.
            let place = arguments.partition_point(|&earlier| earlier <= offset);
            arguments.insert(place, offset);
            variables.insert(place, stored);
        } else {
            variables.push(stored);
        }
        Some(())
    }

    fn declaration(&mut self, at: &Found<'a, 'd>) -> Option<Declared> {
        let origins = self.entries.origins(at);
        let with = |name| [at].into_iter().chain(&origins).find(|it| it.entry.has_attr(name));
        let named = with(gimli::DW_AT_name)?;
        if at.entry.tag() == gimli::DW_TAG_variable && with(gimli::DW_AT_artificial).is_some() {
            return None;
        }
        let line = with(gimli::DW_AT_decl_line).and_then(|it| it.number(gimli::DW_AT_decl_line));
        Some(Declared {
            name: self.all.table.name(named.text(gimli::DW_AT_name)?),
            of_type: with(gimli::DW_AT_type).and_then(|typed| self.type_of(typed)),
            line: line.and_then(|line| line.try_into().ok()).unwrap_or(0),
            offset: named.entry.offset().0,
        })
    }

    fn type_of(&mut self, variable: &Found<'a, 'd>) -> Option<(u32, u8)> {
        *self.types.entry(variable.reference(gimli::DW_AT_type)?).or_insert_with(|| {
            let found = types::of(&mut self.entries, variable)?;
            let bytes = found.bytes;
            Some((self.all.table.of_type(found), bytes))
        })
    }

    fn places(&mut self, at: &Found<'a, 'd>, bytes: u8) -> Vec<Location> {
        let Some(value) = at.entry.attr_value(gimli::DW_AT_const_value) else {
            let location = at.entry.attr_value(gimli::DW_AT_location);
            return self.locations(at, location, |compiler, it| compiler.location(it, bytes));
        };
        let op = match value {
            _ if bytes > 8 => None,
            AttributeValue::Block(block) => constant(&block),
            _ => types::integer(&value).map(Op::Constant),
        };
        Vec::from_iter(op.map(|op| Location { span: None, program: vec![op] }))
    }

    pub fn locations(
        &mut self,
        at: &Found<'a, 'd>,
        attribute: Option<AttributeValue<Reader<'a>>>,
        compile: impl Fn(Compiler<'a, '_>, Expression<Reader<'a>>) -> Option<Vec<Op>>,
    ) -> Vec<Location> {
        let (compiler, mut all) = (self.compiler(at), Vec::new());
        let Some(attribute) = attribute else { return all };
        if let Some(expression) = attribute.exprloc_value() {
            all.extend(
                compile(compiler, expression).map(|program| Location { span: None, program }),
            );
        } else if let Ok(Some(mut list)) = compiler.unit.attr_locations(attribute) {
            while let (Ok(Some(entry)), Some(())) = (list.next(), self.spend()) {
                if let span @ Some(_) = self.span(entry.range) {
                    all.extend(
                        compile(compiler, entry.data).map(|program| Location { span, program }),
                    );
                }
            }
        }
        all
    }
}
