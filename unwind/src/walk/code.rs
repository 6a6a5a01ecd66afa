//! What is known about the code at an address.

use std::cell::{Cell, LazyCell, OnceCell};
use std::ops::Range;

use crash::Text;
use native::Cpu;
use native::image::Image;
use native::rules::{FinishedTable, Rule, RuleKind, Rules, TableBuilder, pdata};

use super::Memory;
use crate::cause::{Space, imports};
use crate::modules::{CodeInfo, ModuleMap};

/// Every module starts with at least this many bytes that are not code.
const HEADER_SIZE: u32 = 128;

pub struct Protection {
    pub addresses: Range<u64>,
    pub executable: bool,
    pub readable: bool,
    pub writable: bool,
    /// Windows lists the gaps too.
    pub mapped: bool,
}

/// Reads the dump's memory map, in order. That is needed only if a walk has to guess.
pub type Protections<'a> = Box<dyn Fn() -> Vec<Protection> + 'a>;

pub struct CodeMap<'a> {
    pub modules: &'a ModuleMap,
    info: &'a dyn CodeInfo,
    cpu: Cpu,
    memory: &'a Memory<'a>,
    protections: LazyCell<Vec<Protection>, Protections<'a>>,
    /// For each module, the rules found in the dump itself.
    dumped_rules: Vec<OnceCell<FinishedTable>>,
    codes_left: Cell<usize>,
}

impl<'a> CodeMap<'a> {
    pub fn new(
        cpu: Cpu,
        memory: &'a Memory<'a>,
        modules: &'a ModuleMap,
        info: &'a dyn CodeInfo,
        protections: Protections<'a>,
    ) -> Self {
        let dumped_rules = modules.list().iter().map(|_| OnceCell::new()).collect();
        let (protections, codes_left) = (LazyCell::new(protections), pdata::MAX_CODES.into());
        Self { modules, info, cpu, memory, protections, dumped_rules, codes_left }
    }

    pub fn rule_at(&self, address: u64) -> Option<Rule<'_>> {
        let (module, offset) = self.modules.at(address)?;
        let rule = self.rules_of(module).at(offset);
        if rule.is_some() || self.cpu != Cpu::Arm {
            return rule;
        }
        // A stripped binary has `.ARM.exidx` and its debug file `.debug_frame`. Either can have gaps.
        self.info.any_rule_at(module, offset)
    }

    pub fn has_rules_around(&self, address: u64) -> bool {
        self.modules.at(address).is_some_and(|(module, _)| !self.rules_of(module).is_empty())
    }

    fn rules_of(&self, module: usize) -> Rules<'_> {
        let from_files = self.info.rules(module);
        if !from_files.is_empty() || self.cpu != Cpu::X86_64 {
            return from_files;
        }
        self.dumped_rules[module].get_or_init(|| self.compile_dumped(module)).rules()
    }

    /// A full-memory dump from Windows holds every module's function table.
    fn compile_dumped(&self, module: usize) -> FinishedTable {
        let base = self.modules.list()[module].base.unwrap_or_default().0;
        let image = |offset: u32| self.memory.from(base.checked_add(offset.into())?);
        let mut table = TableBuilder::default();
        if let Some(headers) = image(0).filter(|headers| headers.starts_with(b"MZ")) {
            let mut budget = self.codes_left.get();
            pdata::add(&mut table, headers, &image, &mut budget);
            self.codes_left.set(budget);
        }
        table.finish()
    }

    /// The start of the function around `address`, if there are symbols.
    pub fn function_start(&self, address: u64) -> Option<u64> {
        let (module, offset) = self.modules.at(address)?;
        let start = self.info.function_at(module, offset)?.start;
        (address - u64::from(offset)).checked_add(start.into())
    }

    pub fn image(&self, module: usize) -> Option<Image<'_>> {
        self.info.image(module)
    }

    /// The code from `address` on, if the module's binary is at hand.
    pub fn bytes(&self, address: u64) -> Option<&[u8]> {
        let (module, offset) = self.modules.at(address)?;
        self.image(module)?.constant(offset)
    }

    /// Whether the call that ends at `address` ends the process, and so cannot have returned.
    pub fn is_final_call(&self, address: u64) -> bool {
        let place = self.modules.at(address.wrapping_sub(1)).filter(|_| self.cpu == Cpu::X86_64);
        place.is_some_and(|(module, call)| self.info.is_final_call(module, call.saturating_add(1)))
    }

    /// The name of the imported function whose call ends at `address`. This is slow.
    pub fn import_called(&self, address: u64) -> Option<&str> {
        let Self { cpu, memory, modules, info, .. } = *self;
        imports::called(&Space { cpu, memory, modules, info }, address)
    }

    /// The index of the module around `address`.
    pub fn module(&self, address: u64) -> Option<usize> {
        self.modules.at(address).map(|(module, _)| module)
    }

    pub fn names_at(&self, address: u64) -> Vec<Text> {
        let place = self.modules.at(address);
        place.map(|(module, offset)| self.info.names_at(module, offset)).unwrap_or_default()
    }

    /// Such as `stock_lock`, or `till+0x28` for a field.
    pub fn variable_at(&self, address: u64) -> Option<String> {
        // Variables that start as zeros can lie past the end of the module's mapped file.
        const MAX_ZEROS: u64 = 64 << 20;
        let list = self.modules.list().iter().enumerate();
        let below =
            list.filter_map(|(at, it)| Some((address.checked_sub(it.base?.0)?, at, it.size?)));
        let (offset, module, _) = below.min().filter(|it| it.0.saturating_sub(it.2) < MAX_ZEROS)?;
        Some(match self.info.variable_at(module, offset.try_into().ok()?)? {
            (name, 0) => name,
            (name, distance) => format!("{name}+{distance:#x}"),
        })
    }

    pub fn parameter_size(&self, address: u64) -> Option<u32> {
        let (module, offset) = self.modules.at(address)?;
        Some(self.info.function_at(module, offset)?.parameter_size)
    }

    /// Unknown if the dump has no memory map, or the map leaves the address out.
    pub fn is_executable(&self, address: u64) -> Option<bool> {
        Some(self.protection(address)?.executable)
    }

    pub fn is_read_only(&self, address: u64) -> bool {
        self.protection(address).is_some_and(|it| !it.writable)
    }

    fn protection(&self, address: u64) -> Option<&Protection> {
        let after = self.protections.partition_point(|known| known.addresses.start <= address);
        let known = self.protections.get(after.checked_sub(1)?)?;
        known.addresses.contains(&address).then_some(known)
    }

    /// A module starts with headers and ends with data, and pointers to data are aligned.
    fn looks_like_data(&self, module: usize, offset: u32) -> bool {
        let size = self.modules.list()[module].size.unwrap_or(u64::MAX);
        offset < HEADER_SIZE || (offset.is_multiple_of(8) && u64::from(offset) > size - size / 8)
    }

    /// Whether a value could be a return address into a module, by all that is known.
    pub fn may_return_to(&self, address: u64) -> bool {
        let Some((module, call)) = self.modules.at(address.wrapping_sub(1)) else { return false };
        let is_aligned = self.cpu != Cpu::Arm64 || address.is_multiple_of(4);
        if !is_aligned || self.is_executable(address - 1) == Some(false) {
            return false;
        }
        let (info, rules) = (self.info, self.rules_of(module));
        let (rule, offset) = (rules.at(call), call.saturating_add(1));
        if rule.is_some_and(|rule| rule.kind == RuleKind::Signal) {
            return true;
        }
        info.follows_call(module, offset).unwrap_or_else(|| {
            let points_at_function =
                info.function_at(module, offset).is_some_and(|f| f.start == offset);
            let knows_nothing = rules.is_empty() && !info.has_debug_info(module);
            !points_at_function
                && ((knows_nothing && !self.looks_like_data(module, offset))
                    || rule.is_some()
                    || info.function_at(module, call).is_some())
        })
    }
}
