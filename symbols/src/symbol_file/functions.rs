//! Functions and their inlined calls from DWARF that spans several files, which symbolic cannot read.

use std::borrow::Cow;
use std::ops::Range;

use gimli::AttributeValue;
use native::names;
use rustc_hash::FxHashSet;
use symbolic::common::Name;
use symbolic::debuginfo::function_builder::FunctionBuilder;
use symbolic::debuginfo::{Function, Symbol};

use super::MAX_INLINE_DEPTH;
use super::declarations::{Declaration, Declarations};
use super::dwarf::{Entry, Unit};
use super::lines::Lines;
use super::variables::dwarf::Collector;

/// The stretches of code to read of one object. Entries can share a list of them, so the size of
/// the input does not bound the work.
const MAX_RANGES: usize = 64 << 20;

pub struct Functions<'a> {
    /// In order.
    symbols: &'a [Symbol<'a>],
    pub load_address: u64,
    found: &'a mut dyn FnMut(&Function),
    pub variables: &'a mut Collector,
    /// Several units can describe the one copy of a function that the linker kept.
    starts: FxHashSet<u64>,
    ranges_left: usize,
}

/// A function whose entries are being read.
struct OpenFunction<'a> {
    depth: isize,
    /// Each stretch of its code, in order.
    parts: Vec<(Range<u64>, FunctionBuilder<'a>)>,
    /// The depth of each inlined call around the current entry.
    calls: Vec<isize>,
}

impl<'a> Functions<'a> {
    pub fn new(
        symbols: &'a [Symbol<'a>],
        load_address: u64,
        found: &'a mut dyn FnMut(&Function),
        variables: &'a mut Collector,
    ) -> Self {
        let starts = FxHashSet::default();
        Self { symbols, load_address, found, variables, starts, ranges_left: MAX_RANGES }
    }

    /// Where the functions start that were read from their entries.
    pub fn into_starts(self) -> FxHashSet<u64> {
        self.starts
    }

    pub fn add_unit(&mut self, unit: Unit, lines: &Lines, all: &Declarations) -> gimli::Result<()> {
        let mut open: Vec<OpenFunction> = Vec::new();
        let mut entries = unit.entries();
        loop {
            let entry = entries.next_dfs()?;
            let depth = entry.map_or(isize::MIN, Entry::depth);
            while let Some(function) = open.pop_if(|function| function.depth >= depth) {
                self.finish(function, lines);
            }
            let Some(entry) = entry else { return Ok(()) };
            if let Some(function) = open.last_mut() {
                while function.calls.pop_if(|call| *call >= depth).is_some() {}
            }
            let declared = || match all.of(unit, entry)? {
                Declaration::Mangled(name) => Some(names::symbol(name)),
                Declaration::Named(_, name) => Some(Cow::Borrowed(&**name)),
                Declaration::Refers(_) => None,
            };
            match (entry.tag(), open.last_mut()) {
                (gimli::DW_TAG_subprogram, _) => {
                    let mut parts = Vec::new();
                    for code in self.ranges(unit, entry)? {
                        if self.starts.insert(code.start) {
                            let (start, size) = (code.start, code.end - code.start);
                            let name = self.name_at(start, declared);
                            parts.push((
                                code,
                                FunctionBuilder::new(name, lines.folder, start, size),
                            ));
                        }
                    }
                    open.push(OpenFunction { depth, parts, calls: Vec::new() });
                }
                (gimli::DW_TAG_inlined_subroutine, Some(function)) => {
                    let name = Name::from(declared().unwrap_or_default());
                    function.add_call(entry, &name, &self.ranges(unit, entry)?, lines);
                }
                _ => {}
            }
        }
    }

    /// Without the entries of a unit, its line table and the symbols still give all but inlined calls.
    pub fn add_lines(&mut self, lines: &Lines) {
        let symbols = self.symbols;
        for rows in
            lines.rows.chunk_by(|a, b| holder(symbols, a.address) == holder(symbols, b.address))
        {
            if let Some(Symbol { name: Some(name), address, size }) =
                holder(symbols, rows[0].address)
                && !self.starts.contains(address)
            {
                (self.found)(&Function {
                    address: *address,
                    size: *size,
                    name: Name::from(name.as_ref()),
                    compilation_dir: lines.folder,
                    lines: rows.to_vec(),
                    inlinees: Vec::new(),
                    inline: false,
                });
            }
        }
    }

    /// The symbol table comes first, as it does in symbolic: it qualifies every name.
    fn name_at<'n>(&self, start: u64, declared: impl Fn() -> Option<Cow<'n, str>>) -> Name<'n>
    where
        'a: 'n,
    {
        let symbol = holder(self.symbols, start);
        let name = |symbol: &'a Symbol| symbol.name().map(Cow::Borrowed);
        let exact = symbol.filter(|symbol| symbol.address == start).and_then(name);
        Name::from(exact.or_else(declared).or_else(|| symbol.and_then(name)).unwrap_or_default())
    }

    /// An entry's code, in order, as offsets in the module.
    fn ranges<'d>(
        &mut self,
        unit: Unit<'d, '_>,
        entry: &Entry<'d>,
    ) -> gimli::Result<Vec<Range<u64>>> {
        let (mut all, mut ranges) = (Vec::new(), unit.die_ranges(entry)?);
        while self.ranges_left > 0
            && let Some(range) = ranges.next()?
        {
            self.ranges_left -= 1;
            let [start, end] =
                [range.begin, range.end].map(|at| at.wrapping_sub(self.load_address));
            // The linker leaves discarded functions at address zero.
            if range.begin != 0 && start < end && end <= u32::MAX.into() {
                all.push(start..end);
            }
        }
        all.sort_by_key(|code| code.start);
        Ok(all)
    }

    fn finish<'f>(&mut self, function: OpenFunction<'f>, lines: &Lines<'f>) {
        for (code, mut builder) in function.parts {
            for row in lines.within(code) {
                builder.add_leaf_line(row.address, row.size, row.file, row.line);
            }
            (self.found)(&builder.finish());
        }
    }
}

impl<'a> OpenFunction<'a> {
    fn add_call(&mut self, entry: &Entry, name: &Name<'a>, code: &[Range<u64>], lines: &Lines<'a>) {
        let level = self.calls.len();
        self.calls.push(entry.depth());
        let line = entry.attr(gimli::DW_AT_call_line).and_then(|line| line.udata_value());
        let file = match entry.attr_value(gimli::DW_AT_call_file) {
            Some(AttributeValue::FileIndex(number)) => lines.file(number),
            _ => Default::default(),
        };
        for &Range { start, end } in code.iter().filter(|_| level < MAX_INLINE_DEPTH - 1) {
            let after = self.parts.partition_point(|(part, _)| part.start <= start);
            if let Some((_, builder)) =
                self.parts[..after].last_mut().filter(|(part, _)| start < part.end)
            {
                let (name, file) = (name.clone(), file.clone());
                builder.add_inlinee(
                    level as u32,
                    name,
                    start,
                    end - start,
                    file,
                    line.unwrap_or(0),
                );
            }
        }
    }
}

fn holder<'s>(symbols: &'s [Symbol<'s>], offset: u64) -> Option<&'s Symbol<'s>> {
    let at = symbols.partition_point(|symbol| symbol.address <= offset).checked_sub(1)?;
    Some(&symbols[at]).filter(|symbol| offset - symbol.address < symbol.size)
}
