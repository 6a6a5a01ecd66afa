//! Names from DWARF, PDBs, symbol tables and exports, kept in symbolic's SymCache.

use std::path::PathBuf;

use native::Function;
use native::names::{MAX_NAME_BYTES, MAX_SYMBOL_BYTES, cut};
use rustc_hash::FxHashSet;
use symbolic::common::CpuFamily;
use symbolic::debuginfo::{self, Object, Symbol};
use symbolic::symcache::transform::{self, Transformer};
use symbolic::symcache::{SymCache, SymCacheConverter};

use super::dwarf::Sections;
use super::functions::Functions;
use super::scopes::Scopes;
use super::supplement::MissingSupplements;
use super::variables::dwarf::Collector;
use super::{Call, MAX_INLINE_DEPTH, dwz, go, split, variables};

/// An export has no size, and most code in a DLL is not exported. Without a function table, an
/// address further than this from an export is left unnamed rather than named wrongly.
const MAX_EXPORT_SIZE: u64 = 1024;
const MAX_UNREADABLE_UNITS: usize = 1000;

pub struct Names {
    pub bytes: Vec<u8>,
    pub variables: [Vec<u8>; 2],
    pub last_start: u32,
    pub damage: Option<String>,
    pub lack: Option<MissingSupplements>,
}

pub fn build(object: &Object, supplements: &[PathBuf]) -> std::io::Result<Names> {
    let mut converter = SymCacheConverter::new();
    converter.add_transformer(NameShortener);
    converter.add_transformer(SingleFolder);
    let mut variables = Collector::new(object);
    let (lack, damage) = match object {
        // This route also removes the decoration from x86 names.
        Object::Pdb(_) => (None, converter.process_object(object).err().map(|it| it.to_string())),
        _ => {
            let symbols = symbols(object);
            let outcome = add_dwarf(&mut converter, object, &symbols, supplements, &mut variables);
            if !object.has_debug_info() {
                go::functions(object, |function| converter.process_symbolic_function(function));
            }
            symbols.iter().for_each(|symbol| converter.process_symbolic_symbol(symbol));
            outcome
        }
    };
    let mut bytes = Vec::new();
    converter.serialize(&mut bytes)?;
    let starts = SymCache::parse(&bytes).map(|cache| starts_of(&cache, |_| true));
    let last_start = starts.unwrap_or_default().into_iter().max().unwrap_or(0);
    Ok(Names { bytes, variables: variables::finish(variables, object), last_start, damage, lack })
}

/// Gives what is lacking, and why some of the rest could not be read.
fn add_dwarf(
    converter: &mut SymCacheConverter,
    object: &Object,
    symbols: &[Symbol],
    supplements: &[PathBuf],
    variables: &mut Collector,
) -> (Option<MissingSupplements>, Option<String>) {
    let Some(sections) = Sections::of(object) else {
        Sections::of_any(object).inspect(|sections| variables.add(&sections.dwarf()));
        return (
            None,
            add_functions(converter, object, &Scopes::default(), &FxHashSet::default()).err(),
        );
    };
    let mut found = |function: &debuginfo::Function| converter.process_symbolic_function(function);
    let mut functions = Functions::new(symbols, sections.load_address, &mut found, variables);
    let lack = split::add(&mut functions, &sections, supplements);
    if let Object::Elf(elf) = object
        && let Some(link) = dwz::link(elf)
    {
        let (link, damage) = dwz::add(&mut functions, &sections, link, supplements);
        return (link.or(lack), damage);
    }
    functions.variables.add(&sections.dwarf());
    // A skeleton can hold a poorer copy of its functions.
    let known = functions.into_starts();
    (lack, add_functions(converter, object, &Scopes::read(&sections), &known).err())
}

/// Keeps huge names out of the cache, where each lookup would read all of them.
struct NameShortener;

impl Transformer for NameShortener {
    fn transform_function<'f>(
        &mut self,
        mut f: transform::Function<'f>,
    ) -> transform::Function<'f> {
        f.name = cut(f.name, MAX_SYMBOL_BYTES);
        f
    }

    fn transform_source_location<'f>(
        &mut self,
        mut place: transform::SourceLocation<'f>,
    ) -> transform::SourceLocation<'f> {
        place.file.name = cut(place.file.name, MAX_NAME_BYTES);
        place.file.directory = place.file.directory.map(|path| cut(path, MAX_NAME_BYTES));
        place.file.comp_dir = place.file.comp_dir.map(|path| cut(path, MAX_NAME_BYTES));
        place
    }
}

/// DWARF's directory 0 is the folder that the compiler ran in, and not one inside that.
struct SingleFolder;

impl Transformer for SingleFolder {
    fn transform_source_location<'f>(
        &mut self,
        mut place: transform::SourceLocation<'f>,
    ) -> transform::SourceLocation<'f> {
        place.file.directory.take_if(|folder| Some(&*folder) == place.file.comp_dir.as_ref());
        place
    }
}

/// Goes on past a compilation unit that cannot be read, and reports the first such.
fn add_functions(
    converter: &mut SymCacheConverter,
    object: &Object,
    scopes: &Scopes,
    known: &FxHashSet<u64>,
) -> Result<(), String> {
    let session = object.debug_session().map_err(|error| error.to_string())?;
    let mut errors = Vec::new();
    for function in session.functions() {
        match function {
            Ok(function) if known.contains(&function.address) => {}
            Ok(mut function) => {
                scopes.qualify(&mut function);
                converter.process_symbolic_function(&function);
            }
            Err(error) if errors.len() < MAX_UNREADABLE_UNITS => errors.push(error),
            Err(_) => break,
        }
    }
    errors.first().map_or(Ok(()), |error| Err(error.to_string()))
}

fn symbols<'a>(object: &Object<'a>) -> Vec<Symbol<'a>> {
    let fits = |symbol: &Symbol| symbol.address.saturating_add(symbol.size) <= u32::MAX.into();
    let mut symbols: Vec<_> = object.symbols().filter(fits).collect();
    if object.arch().cpu_family() == CpuFamily::Arm32 {
        // The lowest bit marks Thumb code.
        symbols.iter_mut().for_each(|symbol| symbol.address &= !1);
    }
    if let Object::Pe(pe) = object {
        let table = pe.exception_data().filter(|_| pe.arch().cpu_family() == CpuFamily::Amd64);
        let functions = table.iter().flat_map(|table| table.functions().map_while(Result::ok));
        let functions: Vec<_> = functions.collect();
        for export in &mut symbols {
            let next = functions.partition_point(|f| u64::from(f.begin_address) < export.address);
            let distance = |to: u32| u64::from(to).saturating_sub(export.address);
            export.size = match functions.get(next) {
                Some(own) if distance(own.begin_address) == 0 => distance(own.end_address),
                Some(next) => distance(next.begin_address).min(MAX_EXPORT_SIZE),
                None => MAX_EXPORT_SIZE,
            };
        }
    }
    // Of aliases, the plainest is the one that people know.
    let underscores = |name: &str| name.bytes().take_while(|&byte| byte == b'_').count();
    symbols.sort_by_key(|symbol| (symbol.address, symbol.name.as_deref().map(underscores)));
    symbols.dedup_by_key(|symbol| symbol.address);
    let nexts: Vec<u64> = symbols.iter().skip(1).map(|symbol| symbol.address).collect();
    for (symbol, next) in symbols.iter_mut().zip(nexts) {
        symbol.size = symbol.size.min(next - symbol.address);
    }
    symbols
}

pub fn calls_at<'a>(cache: &SymCache<'a>, offset: u32) -> Vec<Call<'a>> {
    let locations = cache.lookup(offset.into()).take(MAX_INLINE_DEPTH);
    locations
        .map(|location| Call {
            symbol: location.function().name().into(),
            file: location.file().map(|file| file.full_path()).filter(|path| !path.is_empty()),
            line: location.line(),
        })
        .collect()
}

pub fn function_at(cache: &SymCache, offset: u32) -> Option<Function> {
    let start = cache.lookup(offset.into()).take(MAX_INLINE_DEPTH).last()?.function().entry_pc();
    Some(Function { start, parameter_size: 0 })
}

pub fn starts_of(cache: &SymCache, test: impl Fn(&str) -> bool) -> Vec<u32> {
    let not_inlined = cache.functions().filter(|function| function.entry_pc() != u32::MAX);
    not_inlined.filter(|function| test(function.name())).map(|found| found.entry_pc()).collect()
}
