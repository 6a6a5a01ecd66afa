//! Where a process had its modules, and what a walk asks about their code.

use std::ops::Range;

use crash::{Module, Text};
use native::Function;
use native::rules::{Rule, Rules};

/// What symbol files tell about code. `module` is an index in the [`ModuleMap`].
///
/// A walk asks only about the modules that it meets, and asks often. So the first answer for a
/// module may block while its files are found, and the later ones must be quick.
pub trait CodeInfo {
    /// The module's best unwind table. Empty if it has none.
    fn rules(&self, module: usize) -> Rules<'_>;

    /// A rule from any of the module's tables.
    fn any_rule_at(&self, module: usize, offset: u32) -> Option<Rule<'_>>;

    fn function_at(&self, module: usize, offset: u32) -> Option<Function>;

    /// Whether a call instruction ends at `offset`. Unknown without the module's code.
    fn follows_call(&self, module: usize, offset: u32) -> Option<bool>;

    /// Whether the call that ends at `offset` goes to a function that ends the process.
    fn is_final_call(&self, _module: usize, _offset: u32) -> bool {
        false
    }

    /// The module's code and constants, if its binary is at hand.
    fn image(&self, _module: usize) -> Option<native::image::Image<'_>> {
        None
    }

    /// The name of the function around `offset`, leaving inlining aside.
    fn name_at(&self, _module: usize, _offset: u32) -> Option<crash::Text> {
        None
    }

    /// Whether every function is known, and not only the exported ones.
    fn has_debug_info(&self, module: usize) -> bool;

    /// The module's Breakpad file, which is all that the walk for rare processors can use.
    fn breakpad_text(&self, module: usize) -> Option<&[u8]>;

    /// The names of the calls at `offset`, innermost first. This is slow.
    fn names_at(&self, _module: usize, _offset: u32) -> Vec<Text> {
        Vec::new()
    }

    /// The global variable around `offset`, with the distance from its start.
    fn variable_at(&self, _module: usize, _offset: u32) -> Option<(String, u32)> {
        None
    }
}

/// The modules of a process, found by address.
pub struct ModuleMap {
    list: Vec<Module>,
    /// The addresses of each module that has a base and a size, in order, with its index.
    ranges: Vec<(Range<u64>, usize)>,
}

impl ModuleMap {
    pub fn new(list: Vec<Module>) -> Self {
        let placed = list.iter().enumerate().filter_map(|(index, module)| {
            let base = module.base?.0;
            Some((base..base.checked_add(module.size.filter(|&size| size > 0)?)?, index))
        });
        let mut ranges: Vec<_> = placed.collect();
        ranges.sort_by_key(|(range, _)| range.start);
        ranges.dedup_by_key(|(range, _)| range.start);
        Self { list, ranges }
    }

    #[inline]
    pub fn list(&self) -> &[Module] {
        &self.list
    }

    pub fn into_list(self) -> Vec<Module> {
        self.list
    }

    /// Adds a module that [`ModuleMap::at`] is not to find, and gives its index.
    pub fn add(&mut self, module: Module) -> usize {
        self.list.push(module);
        self.list.len() - 1
    }

    /// The index of the module around an address, and the offset in it.
    #[inline]
    pub fn at(&self, address: u64) -> Option<(usize, u32)> {
        let after = self.ranges.partition_point(|(range, _)| range.start <= address);
        // A module with gaps between its segments can have a smaller one inside it.
        let mut near = self.ranges[..after].iter().rev().take(4);
        let (range, index) = near.find(|(range, _)| address < range.end)?;
        Some((*index, (address - range.start).try_into().ok()?))
    }

    pub(crate) fn highest_address(&self) -> u64 {
        self.ranges.last().map_or(u64::MAX, |(range, _)| range.end)
    }
}
