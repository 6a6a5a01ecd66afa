//! The walk through a unit's functions and their scopes.

use std::cell::OnceCell;

use gimli::Abbreviation;
use rustc_hash::FxHashMap;

use super::super::site::is_in_frame;
use super::super::table::{Function, Scope, Span};
use super::super::{Target, symbol_hash};
use super::Collector;
use super::entries::{Entries, Found, Place};
use super::expression::Compiler;
use super::variables::Declared;
use crate::symbol_file::dwarf::{Dwarf, Unit};

/// Entries can share their lists, so the size of a unit does not bound the work by itself.
const STEPS_PER_BYTE: usize = 16;
const MAX_REMEMBERED: usize = 1 << 18;
const MAX_DEPTH: usize = 1024;

pub struct UnitReader<'a, 'd, 'c> {
    pub all: &'c mut Collector,
    pub entries: Entries<'a, 'd>,
    pub declared: FxHashMap<Place, Option<Declared>>,
    /// Each type's place in the pool, and its size.
    pub types: FxHashMap<Place, Option<(u32, u8)>>,
    pub targets: FxHashMap<Place, Target>,
    steps_left: usize,
}

/// A function whose entries are being read.
pub struct Open {
    pub function: Function,
    name: u32,
    /// The depth of each entry that is open, and its scope.
    pub scopes: Vec<(isize, usize)>,
    /// For each scope, where its arguments so far were declared.
    pub declared_at: Vec<Vec<usize>>,
    /// The depth of a call whose arguments may follow.
    pub call: Option<isize>,
}

impl<'a, 'd, 'c> UnitReader<'a, 'd, 'c> {
    pub fn new(all: &'c mut Collector, dwarf: &'d Dwarf<'a>) -> Self {
        let (declared, types, targets) = Default::default();
        Self { all, entries: Entries::new(dwarf), declared, types, targets, steps_left: 0 }
    }

    /// A function that cannot be read to its end is left out, with the rest of its unit.
    pub fn read(&mut self, mut at: Found<'a, 'd>, lines: Unit<'a, '_>) -> Option<()> {
        if self.declared.len() + self.types.len() + self.targets.len() > MAX_REMEMBERED {
            (self.declared, self.types, self.targets) = Default::default();
        }
        let (start, rows) = (at.clone(), OnceCell::new());
        let unit = start.unit();
        self.steps_left = unit.header.unit_length().saturating_mul(STEPS_PER_BYTE);
        let mut raw = unit.entries_raw(None).ok()?;
        let mut open: Vec<Open> = Vec::new();
        loop {
            let depth = if raw.is_empty() { isize::MIN } else { raw.next_depth() };
            while let Some(done) = open.pop_if(|it| it.scopes[0].0 >= depth) {
                self.finish(done, || rows.get_or_init(|| line_starts(lines)));
            }
            if raw.is_empty() || depth > MAX_DEPTH as isize {
                return Some(());
            }
            let mut ahead = raw.clone();
            let abbreviation = ahead.read_abbreviation().ok()?;
            if let Some(abbreviation) = abbreviation {
                if is_read(abbreviation, !open.is_empty()) {
                    raw.read_entry(&mut at.entry).ok()?;
                    self.entry(&at, depth, &mut open);
                    self.spend()?;
                    continue;
                }
                ahead.skip_attributes(abbreviation.attributes()).ok()?;
            }
            raw = ahead;
            open.last_mut().into_iter().for_each(|function| function.close(depth));
        }
    }

    fn entry(&mut self, at: &Found<'a, 'd>, depth: isize, open: &mut Vec<Open>) -> Option<()> {
        open.last_mut().into_iter().for_each(|function| function.close(depth));
        if at.entry.tag() == gimli::DW_TAG_subprogram {
            open.push(self.function(at, depth));
            return Some(());
        }
        let open = open.last_mut()?;
        let level = open.function.scopes[open.scopes.last()?.1].level;
        match at.entry.tag() {
            gimli::DW_TAG_lexical_block => open.enter(depth, level, self.code(at)),
            gimli::DW_TAG_inlined_subroutine => match level.checked_add(1) {
                Some(level) => open.enter(depth, level, self.code(at)),
                None => open.enter(depth, level, Vec::new()),
            },
            gimli::DW_TAG_formal_parameter | gimli::DW_TAG_variable => self.variable(at, open)?,
            gimli::DW_TAG_call_site | gimli::DW_TAG_GNU_call_site => self.call(at, depth, open)?,
            _ => self.passed(at, open)?,
        }
        Some(())
    }

    fn function(&mut self, at: &Found<'a, 'd>, depth: isize) -> Open {
        let code = self.code(at);
        let (mut function, mut name) = (Function::default(), 0);
        // Compilers list the part that is entered before a cold one.
        if let Some(&Span { start: entry, .. }) = code.first() {
            let base = at.entry.attr_value(gimli::DW_AT_frame_base);
            let frame_base = self.locations(at, base, |compiler, it| compiler.value(it));
            let names = self.all.names_at(entry);
            function = Function { entry, body: entry, names, frame_base, ..function };
            name = self.entries.symbol(at).map_or(0, symbol_hash);
        }
        let (scopes, declared_at) = Default::default();
        let mut open = Open { function, name, scopes, declared_at, call: None };
        open.enter(depth, 0, code);
        open
    }

    fn finish<'r>(&mut self, open: Open, rows: impl FnOnce() -> &'r Vec<(u64, bool)>) {
        let Open { mut function, name, .. } = open;
        let variables = function.scopes.iter().flat_map(|scope| &scope.variables);
        let mut locations = variables.flat_map(|variable| &variable.locations);
        if let Some(&first) = function.scopes[0].code.first()
            && locations.any(|it| it.span.is_none() && is_in_frame(&it.program))
        {
            let (rows, entry) = (rows(), u64::from(first.start) + self.all.load_address);
            let own = rows[rows.partition_point(|row| row.0 < entry)..].iter();
            let own = own.take_while(|row| row.0 - entry < first.length.into()).take(64);
            // GCC marks no end of the prologue, but starts a new row there.
            let body = own.clone().find(|row| row.1).or(own.clone().find(|row| row.0 > entry));
            function.body = body.and_then(|row| self.all.offset(row.0)).unwrap_or(first.start);
        }
        self.all.table.add(function, name);
    }

    pub fn code(&mut self, at: &Found<'a, 'd>) -> Vec<Span> {
        let (unit, mut code) = (at.unit(), Vec::new());
        let Ok(mut ranges) = unit.die_ranges(&at.entry) else { return code };
        while let (Ok(Some(range)), Some(())) = (ranges.next(), self.spend()) {
            code.extend(self.span(range));
        }
        code
    }

    pub fn span(&self, range: gimli::Range) -> Option<Span> {
        Span::of(self.all.offset(range.begin)?..self.all.offset(range.end)?)
    }

    pub fn compiler<'u>(&self, at: &'u Found<'a, 'd>) -> Compiler<'a, 'u> {
        Compiler { unit: at.unit(), load_address: self.all.load_address }
    }

    pub fn spend(&mut self) -> Option<()> {
        self.steps_left = self.steps_left.checked_sub(1)?;
        Some(())
    }
}

impl Open {
    fn enter(&mut self, depth: isize, level: u8, code: Vec<Span>) {
        self.scopes.push((depth, self.function.scopes.len()));
        self.function.scopes.push(Scope { level, code, variables: Vec::new() });
        self.declared_at.push(Vec::new());
    }

    /// Ends what an entry at this depth is not inside.
    fn close(&mut self, depth: isize) {
        while self.scopes.pop_if(|scope| scope.0 >= depth).is_some() {}
        self.call.take_if(|call| *call >= depth);
    }
}

fn is_read(abbreviation: &Abbreviation, is_in_function: bool) -> bool {
    match abbreviation.tag() {
        gimli::DW_TAG_subprogram => {
            let mut names = abbreviation.attributes().iter().map(|it| it.name());
            is_in_function
                || names.any(|it| matches!(it, gimli::DW_AT_low_pc | gimli::DW_AT_ranges))
        }
        gimli::DW_TAG_lexical_block
        | gimli::DW_TAG_inlined_subroutine
        | gimli::DW_TAG_formal_parameter
        | gimli::DW_TAG_variable
        | gimli::DW_TAG_call_site
        | gimli::DW_TAG_GNU_call_site
        | gimli::DW_TAG_call_site_parameter
        | gimli::DW_TAG_GNU_call_site_parameter => is_in_function,
        _ => false,
    }
}

/// The address of each row of the line table, in order, and whether it ends a prologue.
fn line_starts(unit: Unit) -> Vec<(u64, bool)> {
    let mut starts = Vec::new();
    let Some(mut rows) = unit.line_program.clone().map(|program| program.rows()) else {
        return starts;
    };
    while let Ok(Some((_, row))) = rows.next_row() {
        starts.extend((!row.end_sequence()).then(|| (row.address(), row.prologue_end())));
    }
    starts.sort_unstable();
    starts
}
