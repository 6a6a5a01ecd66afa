//! All the symbol files of one build of a module, used as one.

use std::sync::atomic::{AtomicU64, Ordering};

use crash::{Address, Frame, SourceLines, SymbolStatus};
use native::names::{MAX_NAME_BYTES, cut};
use native::rules::{Rule, Rules};
use native::{Cpu, Function};

use crate::source_code::Texts;
use crate::symbol_file::supplement::MissingSupplements;
use crate::symbol_file::variables::Site;
use crate::symbol_file::{Cache, Kind};
use crate::{Found, demangle};

/// What is known about the code of one build. Offsets count from the module's base.
pub struct Build {
    /// Never used twice, so what is remembered under it cannot go stale.
    pub serial: u64,
    /// The best source of names comes first.
    caches: Vec<Cache>,
    /// In the order in which they were found.
    sources: Vec<Texts>,
    best_for_rules: Option<usize>,
    by_name: bool,
    ambiguous: bool,
    /// Why some file of the build could not be had.
    pub unavailable: Option<String>,
}

impl Build {
    pub(crate) fn open(found: Found) -> Self {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let Found { caches: mut paths, by_name, ambiguous, mut unavailable } = found;
        let as_found = paths.clone();
        paths.sort();
        paths.dedup();
        let (mut caches, mut sources) = (Vec::new(), Vec::new());
        for path in &paths {
            match Cache::open(path) {
                Ok(cache) if cache.info().kind == Kind::Sources => sources.push((path, cache)),
                Ok(cache) => caches.push(cache),
                Err(error) => unavailable = Some(error.to_string()),
            }
        }
        sources.sort_by_key(|(path, _)| as_found.iter().position(|it| it == *path));
        let sources = sources.into_iter().map(|(_, cache)| Texts::new(cache)).collect();
        // The order depends on content alone, so every machine gives the same frames.
        caches.sort_by_key(|cache| {
            let info = cache.info();
            let is_original = info.kind != Kind::Breakpad;
            let is_complete = cache.header.lack.is_none();
            std::cmp::Reverse((info.has_debug_info, is_complete, is_original, cache.names_size()))
        });
        let with_rules = (0..caches.len()).filter(|&index| !caches[index].rules().is_empty());
        let best_for_rules = with_rules.max_by_key(|&index| {
            (caches[index].info().kind != Kind::Breakpad, caches[index].rules().len())
        });
        let serial = SERIAL.fetch_add(1, Ordering::Relaxed);
        Self { serial, caches, sources, best_for_rules, by_name, ambiguous, unavailable }
    }

    #[inline]
    pub fn caches(&self) -> &[Cache] {
        &self.caches
    }

    #[inline]
    pub fn has_debug_info(&self) -> bool {
        self.caches.first().is_some_and(|cache| cache.info().has_debug_info)
    }

    /// Why one of the files was read only in part.
    pub fn damage(&self) -> Option<&str> {
        self.caches.iter().find_map(|cache| cache.header.damage.as_deref())
    }

    /// What the best file was converted without.
    pub fn missing_supplements(&self) -> Option<&MissingSupplements> {
        self.caches.first()?.header.lack.as_ref()
    }

    /// `unwound` tells whether the crash is a dump, for which unwind tables matter too.
    pub fn status(&self, unwound: bool) -> SymbolStatus {
        // A Breakpad file is made from both the binary and its debug file, and is all there is.
        let is_whole = self.caches.iter().any(|cache| cache.info().kind == Kind::Breakpad)
            || (self.has_debug_info() && (!unwound || self.best_for_rules.is_some()));
        match self.caches[..] {
            [] if self.ambiguous => SymbolStatus::Ambiguous,
            [] => SymbolStatus::Missing,
            _ if !is_whole || self.missing_supplements().is_some() => SymbolStatus::Partial,
            _ if self.by_name => SymbolStatus::MatchedByName,
            _ => SymbolStatus::Found,
        }
    }

    /// The fullest unwind table.
    #[inline]
    pub fn rules(&self) -> Rules<'_> {
        self.best_for_rules.map(|index| self.caches[index].rules()).unwrap_or_default()
    }

    /// A rule from any file, for where the fullest table has a gap.
    pub fn any_rule_at(&self, offset: u32) -> Option<Rule<'_>> {
        self.caches.iter().find_map(|cache| cache.rules().at(offset))
    }

    /// The original of the build's Breakpad file.
    pub fn breakpad_text(&self) -> Option<&[u8]> {
        self.caches.iter().map(Cache::breakpad_text).find(|text| !text.is_empty())
    }

    /// Where the linker put an ELF executable that is not position-independent.
    pub fn fixed_base(&self) -> Option<u64> {
        let elf = self.caches.iter().find(|cache| cache.info().kind == Kind::Elf)?;
        Some(elf.header.load_address).filter(|&address| address != 0)
    }

    /// The code and constants, if one of the files is the binary.
    pub fn image(&self) -> Option<native::image::Image<'_>> {
        self.caches.iter().find_map(Cache::image)
    }

    /// The offset at which the code ends.
    pub fn code_end(&self) -> Option<u64> {
        self.caches.iter().map(|cache| cache.header.code.end).max()
    }

    pub fn function_at(&self, offset: u32) -> Option<Function> {
        self.caches.iter().find_map(|cache| cache.function_at(offset))
    }

    /// The global variable around `offset`, with the distance from its start.
    pub fn variable_at(&self, offset: u32) -> Option<(String, u32)> {
        let (symbol, distance) = self.caches.iter().find_map(|cache| cache.variable_at(offset))?;
        let name = demangle::demangled(&symbol).unwrap_or_else(|| symbol.into_owned());
        Some((cut(name, MAX_NAME_BYTES).into_owned(), distance))
    }

    /// Whether a call instruction ends at `offset`. Unknown if no file held the code.
    pub fn follows_call(&self, offset: u32) -> Option<bool> {
        self.caches.iter().find_map(|cache| cache.follows_call(offset))
    }

    /// Whether the x64 call that ends at `offset` goes to `abort` or the like in another module.
    pub fn is_final_call(&self, offset: u32) -> bool {
        let callee = self.caches.iter().find_map(|cache| cache.callee(Cpu::X86_64, offset));
        callee == Some(crate::symbol_file::variables::Callee::Imported { is_final: true })
    }

    /// The frames at an offset, innermost first, with only what the symbols tell filled in.
    pub fn frames_at(&self, offset: u32) -> Vec<Frame> {
        let mut found = self.caches.iter().map(|cache| cache.calls_at(offset));
        let calls = found.find(|calls| !calls.is_empty()).unwrap_or_default();
        let shown = |name: String| cut(name, MAX_NAME_BYTES).into();
        let inlined = calls.len().saturating_sub(1);
        let frames = calls.into_iter().enumerate().map(|(depth, call)| Frame {
            function: demangle::function_name(&call.symbol).map(shown),
            file: call.file.map(shown),
            line: Some(call.line).filter(|&line| line != 0),
            inline: depth < inlined,
            matched_by_name: self.by_name,
            ..Frame::default()
        });
        frames.collect()
    }

    /// Whether [`Build::site`] can have an answer. A build that was picked by name may be another.
    #[inline]
    pub fn has_variables(&self) -> bool {
        !self.by_name && self.caches.iter().any(|cache| !cache.variables().is_empty())
    }

    /// The variables at an offset.
    pub fn site(&self, offset: u32, cpu: Cpu) -> Option<Site> {
        let mut tables = self.caches.iter().filter(|_| !self.by_name).map(Cache::variables);
        let site = tables.find_map(|table| table.site(offset, cpu, self.rules()))?;
        let callee = self.caches.iter().find_map(|cache| cache.callee(cpu, offset.checked_add(1)?));
        Some(Site { callee, ..site })
    }

    #[inline]
    pub fn has_sources(&self) -> bool {
        !self.by_name && !self.sources.is_empty()
    }

    /// The text around a line of one of the build's files.
    pub fn source(&self, file: &str, line: u32) -> Option<SourceLines> {
        self.sources.iter().filter(|_| !self.by_name).find_map(|texts| texts.around(file, line))
    }

    /// Where the function with this name starts, unless several have it.
    pub fn start_of(&self, name: &str) -> Option<Address> {
        // Any mangling holds the last identifier as it is, which spares demangling the rest.
        let path = name.split('<').next().unwrap_or(name);
        let identifier = path.rsplit([':', '~', '.']).next().unwrap_or(path);
        let is_named = |symbol: &str| {
            symbol.contains(identifier)
                && !symbol.contains(".cold")
                && demangle::function_name(symbol).is_some_and(|found| found == name)
        };
        let mut found = self.caches.iter().map(|cache| cache.starts_of(is_named));
        let starts = found.find(|starts| !starts.is_empty())?;
        starts.iter().all(|start| *start == starts[0]).then(|| Address(starts[0].into()))
    }
}
