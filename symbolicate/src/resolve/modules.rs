//! The modules of one crash, each with its symbols once something needs them.

use std::cell::{Cell, OnceCell};
use std::ops::Range;
use std::sync::Arc;

use crash::{Crash, MissingSymbols, Module, SymbolStatus};

use super::{Build, Library};
use crate::Wanted;
use crate::finder::real_id;

pub struct Modules<'a> {
    library: &'a Library,
    list: Vec<Module>,
    /// What [`Wanted::of`] needs of the crash.
    context: Crash,
    /// The addresses of each module that has a base and a size, in order, with its index.
    ranges: Vec<(Range<u64>, usize)>,
    builds: Vec<OnceCell<Arc<Build>>>,
    needs: Vec<Cell<Need>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    Unused,
    OtherThread,
    CrashingThread,
}

impl<'a> Modules<'a> {
    /// Takes the crash's modules, until [`Modules::report`] gives them back.
    pub fn take(library: &'a Library, crash: &mut Crash) -> Self {
        let list = std::mem::take(&mut crash.modules);
        let placed = list.iter().enumerate().filter_map(|(index, module)| {
            let base = module.base?.0;
            Some((base..base.checked_add(module.size.filter(|&size| size > 0)?)?, index))
        });
        let mut ranges: Vec<_> = placed.collect();
        ranges.sort_by_key(|(range, _)| range.start);
        ranges.dedup_by_key(|(range, _)| range.start);
        let (product, version) = (crash.product.clone(), crash.version.clone());
        Self {
            library,
            context: Crash { os: crash.os, product, version, ..Crash::default() },
            ranges,
            builds: list.iter().map(|_| OnceCell::new()).collect(),
            needs: vec![Cell::new(Need::Unused); list.len()],
            list,
        }
    }

    pub fn list(&self) -> &[Module] {
        &self.list
    }

    /// Adds a module that [`Modules::at`] is not to find, and gives its index.
    pub fn add(&mut self, module: Module) -> usize {
        self.list.push(module);
        self.builds.push(OnceCell::new());
        self.needs.push(Cell::new(Need::Unused));
        self.list.len() - 1
    }

    /// The index of the module around an address, and the offset in it.
    pub fn at(&self, address: u64) -> Option<(usize, u32)> {
        let after = self.ranges.partition_point(|(range, _)| range.start <= address);
        // A module with gaps between its segments can have a smaller one inside it.
        let mut near = self.ranges[..after].iter().rev().take(4);
        let (range, index) = near.find(|(range, _)| address < range.end)?;
        Some((*index, (address - range.start).try_into().ok()?))
    }

    pub fn highest_address(&self) -> u64 {
        self.ranges.last().map_or(u64::MAX, |(range, _)| range.end)
    }

    pub fn build(&self, index: usize) -> &Build {
        let find = || self.library.build(&Wanted::of(&self.list[index], &self.context));
        self.builds[index].get_or_init(find)
    }

    /// Notes that a frame needs the module's symbols, and gives them.
    pub fn need(&self, index: usize, crashing_thread: bool) -> &Build {
        let need = if crashing_thread { Need::CrashingThread } else { Need::OtherThread };
        self.needs[index].update(|before| before.max(need));
        self.build(index)
    }

    /// Gives the modules back, with what was found and what was lacking.
    pub fn report(mut self, crash: &mut Crash, unwound: bool) {
        for ((module, build), need) in self.list.iter_mut().zip(&self.builds).zip(&self.needs) {
            let Some(build) = build.get().filter(|_| need.get() != Need::Unused) else { continue };
            let status = build.status(unwound);
            module.symbols = Some(status);
            crash.notes.extend(notes(module, build, status));
            if !matches!(status, SymbolStatus::Found | SymbolStatus::MatchedByName) {
                // A binary that was found tells the id of the debug file that was not.
                let learnt = || build.caches().first()?.info().debug_id.as_deref().map(Into::into);
                crash.missing_symbols.push(MissingSymbols {
                    module: module.name.clone(),
                    debug_id: real_id(&module.debug_id).or_else(learnt),
                    code_id: real_id(&module.code_id),
                    crashing_thread: need.get() == Need::CrashingThread,
                });
            }
        }
        crash.modules = self.list;
    }
}

fn notes(module: &Module, build: &Build, status: SymbolStatus) -> impl Iterator<Item = String> {
    let name = &module.name;
    let ambiguous = (status == SymbolStatus::Ambiguous).then(|| {
        format!("Several builds could be {name}, and the input does not say which one crashed.")
    });
    let unavailable = build.unavailable.as_ref();
    let unavailable = unavailable.map(|why| format!("Symbols for {name} were unavailable: {why}."));
    let damage = build.caches().iter().find_map(|cache| cache.header.damage.as_ref());
    let damage =
        damage.map(|why| format!("A symbol file for {name} was read only in part: {why}."));
    [ambiguous, unavailable, damage, build.lack().map(|lack| lack.note(name))].into_iter().flatten()
}
