//! Variables from a PDB: one pass over the symbols of each module.

mod locations;
mod registers;
mod types;

use std::io::Cursor;

use native::Cpu;
use native::bytes::u32_at;
use rustc_hash::FxHashMap;
use symbolic::debuginfo::pdb::pdb::{
    FallibleIterator, IdIndex, Inlinee, ModuleInfo, PDB, ProcedureSymbol, Symbol, SymbolData,
    TypeIndex,
};

use super::table::{Function, Location, Scope, Span, Stored};
use super::{Writer, symbol_hash};
use locations::{Frame, Locator};
use types::Types;

const S_FRAMEPROC: u16 = 0x1012;
const S_BPREL32: u16 = 0x110b;
/// CodeView's number for `ebp`.
const EBP: u16 = 22;
const MAX_IN_SCOPE: usize = 256;

/// Adds as much as can be read.
pub fn add(table: &mut Writer, bytes: &[u8], cpu: Cpu) -> Option<()> {
    let mut pdb = PDB::open(Cursor::new(bytes)).ok()?;
    let (addresses, types) = (pdb.address_map().ok()?, pdb.type_information().ok()?);
    let locator = Locator { cpu, addresses: &addresses };
    let mut reader =
        Reader { table, locator, types: Types::index(&types), stored_types: FxHashMap::default() };
    let information = pdb.debug_information().ok()?;
    let mut modules = information.modules().ok()?;
    while let Some(module) = modules.next().ok()? {
        if let Ok(Some(module)) = pdb.module_info(&module) {
            reader.module(&module);
        }
    }
    Some(())
}

struct Reader<'a, 's> {
    table: &'a mut Writer,
    locator: Locator<'a, 's>,
    types: Types<'a>,
    /// Each type's place in the pool, and its size.
    stored_types: FxHashMap<TypeIndex, Option<(u32, u8)>>,
}

/// A function whose symbols are being read.
struct Open<'a> {
    symbol: ProcedureSymbol<'a>,
    function: Function,
    /// Those that are open.
    scopes: Vec<usize>,
    frame: Frame,
    /// The size of the last variable, while its ranges may follow.
    ranged: Option<u8>,
    is_optimized: bool,
    /// The older records do not mark arguments, but list them first.
    arguments_left: usize,
}

impl Reader<'_, '_> {
    fn module(&mut self, module: &ModuleInfo) -> Option<()> {
        let inlinees = module.inlinees().ok()?.iterator().map_while(Result::ok);
        let inlinees = inlinees.map(|it| (it.index(), it)).collect();
        let (mut symbols, mut open) = (module.symbols().ok()?, None::<Open>);
        while let Some(symbol) = symbols.next().ok()? {
            match &mut open {
                None if symbol.starts_scope() => open = self.function(symbol),
                None => {}
                Some(it) if symbol.ends_scope() => drop(it.scopes.pop()),
                Some(it) if symbol.starts_scope() => self.scope(symbol, it, &inlinees),
                Some(it) => drop(self.record(symbol, it)),
            }
            if let Some(Open { function, symbol, .. }) = open.take_if(|it| it.scopes.is_empty()) {
                self.table.add(function, symbol_hash(symbol.name.as_bytes()));
            }
        }
        Some(())
    }

    fn function<'m>(&self, symbol: Symbol<'m>) -> Option<Open<'m>> {
        let Ok(SymbolData::Procedure(symbol)) = symbol.parse() else { return None };
        let code = self.locator.code(symbol.offset, 0..symbol.len);
        let entry = code.first()?.start;
        let body = entry.checked_add(symbol.dbg_start_offset)?;
        let scopes = vec![Scope { level: 0, code, variables: Vec::new() }];
        Some(Open {
            function: Function { entry, body, scopes, ..Function::default() },
            scopes: vec![0],
            frame: Frame::default(),
            ranged: None,
            is_optimized: symbol.flags.optdbginfo,
            arguments_left: self.types.argument_count(symbol.type_index).unwrap_or(0),
            symbol,
        })
    }

    fn scope(&self, symbol: Symbol, open: &mut Open, inlinees: &FxHashMap<IdIndex, Inlinee>) {
        let outer = open.scopes.last().map_or(0, |&at| open.function.scopes[at].level);
        let (level, code): (u8, Vec<Span>) = match symbol.parse() {
            Ok(SymbolData::Block(block)) => (outer, self.locator.code(block.offset, 0..block.len)),
            Ok(SymbolData::InlineSite(site)) if outer < u8::MAX => {
                let lines =
                    inlinees.get(&site.inlinee).map(|it| it.lines(open.symbol.offset, &site));
                let lines = lines.into_iter().flat_map(|it| it.iterator().map_while(Result::ok));
                let code =
                    lines.flat_map(|it| self.locator.code(it.offset, 0..it.length.unwrap_or(0)));
                (outer + 1, code.collect())
            }
            _ => (outer, Vec::new()),
        };
        (open.ranged, open.arguments_left) = (None, 0);
        open.scopes.push(open.function.scopes.len());
        open.function.scopes.push(Scope { level, code, variables: Vec::new() });
    }

    fn record(&mut self, symbol: Symbol, open: &mut Open) -> Option<()> {
        let (kind, fields) = (symbol.raw_kind(), symbol.raw_bytes().get(2..)?);
        if locations::is_range(kind) {
            let (bytes, is_own) = (open.ranged?, open.scopes.len() == 1);
            let variable = open.function.scopes[*open.scopes.last()?].variables.last_mut()?;
            let base = open.frame.base(variable.is_argument, is_own);
            variable.locations.extend(self.locator.ranges(kind, fields, base, bytes)?);
            return Some(());
        }
        open.ranged = None;
        let (name, type_index, register, offset) = match (kind, symbol.parse()) {
            (S_FRAMEPROC, _) => {
                open.frame = Frame::read(self.locator.cpu, fields)?;
                return Some(());
            }
            (_, Ok(SymbolData::Local(it))) => {
                let name = self.table.name(it.name.as_bytes());
                open.is_optimized = true;
                let stored = self.declare(open, name, it.type_index, it.flags.isparam)?;
                open.ranged = stored.filter(|_| !it.flags.isoptimizedout);
                return Some(());
            }
            (S_BPREL32, _) => {
                let name = fields.get(8..)?.split(|&byte| byte == 0).next()?;
                let offset = u32_at(fields, 0)?.cast_signed();
                (name, TypeIndex(u32_at(fields, 4)?), EBP, Some(offset))
            }
            (_, Ok(SymbolData::RegisterRelative(it))) => {
                (it.name.as_bytes(), it.type_index, it.register.0, Some(it.offset))
            }
            (_, Ok(SymbolData::RegisterVariable(it))) => {
                (it.name.as_bytes(), it.type_index, it.register.0, None)
            }
            _ => return None,
        };
        let (name, scope) = (self.table.name(name), *open.scopes.last()?);
        let is_argument = open.arguments_left > 0;
        open.arguments_left = open.arguments_left.saturating_sub(1);
        // Optimized code also lists the home of an argument that it never stores there, and a
        // register that holds its variable only for a while.
        let has_ranges = || open.function.scopes[scope].variables.iter().any(|it| it.name == name);
        if open.is_optimized && (is_argument || offset.is_none() || has_ranges()) {
            return None;
        }
        let bytes = self.declare(open, name, type_index, is_argument)??;
        let program = self.locator.program(register, offset, bytes)?;
        let variable = open.function.scopes[scope].variables.last_mut()?;
        variable.locations.push(Location { span: None, program });
        Some(())
    }

    /// Adds a variable without locations, and gives its size if its type can be shown.
    fn declare(
        &mut self,
        open: &mut Open,
        name: u32,
        index: TypeIndex,
        is_argument: bool,
    ) -> Option<Option<u8>> {
        let stored = *self.stored_types.entry(index).or_insert_with(|| {
            let shown = self.types.shown(index)?;
            let bytes = shown.bytes;
            Some((self.table.of_type(shown), bytes))
        });
        let variables = &mut open.function.scopes[*open.scopes.last()?].variables;
        (variables.len() < MAX_IN_SCOPE).then(|| {
            let of_type = stored.map_or(0, |(at, _)| at);
            variables.push(Stored { name, of_type, is_argument, line: 0, locations: Vec::new() });
            stored.map(|(_, bytes)| bytes)
        })
    }
}
