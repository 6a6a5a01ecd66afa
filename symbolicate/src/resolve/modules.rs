//! The modules of one crash, each with its symbols once something needs them.

use std::cell::{Cell, OnceCell};
use std::sync::Arc;

use crash::{Crash, MissingSymbols, Module, SymbolStatus, Text};
use native::Function;
use native::rules::{Rule, Rules};
use symbols::{Build, Library, Wanted, real_id};
use unwind::{CodeInfo, ModuleMap};

pub struct Modules<'a> {
    library: &'a Library,
    map: ModuleMap,
    /// What [`Wanted::of`] needs of the crash.
    context: Crash,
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
        let (product, version) = (crash.product.clone(), crash.version.clone());
        Self {
            library,
            context: Crash { os: crash.os, product, version, ..Crash::default() },
            builds: list.iter().map(|_| OnceCell::new()).collect(),
            needs: vec![Cell::new(Need::Unused); list.len()],
            map: ModuleMap::new(list),
        }
    }

    pub fn map(&self) -> &ModuleMap {
        &self.map
    }

    pub fn list(&self) -> &[Module] {
        self.map.list()
    }

    /// Adds a module that [`ModuleMap::at`] is not to find, and gives its index.
    pub fn add(&mut self, module: Module) -> usize {
        self.builds.push(OnceCell::new());
        self.needs.push(Cell::new(Need::Unused));
        self.map.add(module)
    }

    pub fn build(&self, index: usize) -> &Build {
        let find = || self.library.build(&Wanted::of(&self.list()[index], &self.context));
        self.builds[index].get_or_init(find)
    }

    /// Notes that a frame needs the module's symbols, and gives them.
    pub fn need(&self, index: usize, crashing_thread: bool) -> &Build {
        let need = if crashing_thread { Need::CrashingThread } else { Need::OtherThread };
        self.needs[index].update(|before| before.max(need));
        self.build(index)
    }

    /// Gives the modules back, with what was found and what was lacking.
    pub fn report(self, crash: &mut Crash, unwound: bool) {
        let mut list = self.map.into_list();
        for ((module, build), need) in list.iter_mut().zip(&self.builds).zip(&self.needs) {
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
        crash.modules = list;
    }
}

impl CodeInfo for Modules<'_> {
    fn rules(&self, module: usize) -> Rules<'_> {
        self.build(module).rules()
    }

    fn any_rule_at(&self, module: usize, offset: u32) -> Option<Rule<'_>> {
        self.build(module).any_rule_at(offset)
    }

    fn function_at(&self, module: usize, offset: u32) -> Option<Function> {
        self.build(module).function_at(offset)
    }

    fn follows_call(&self, module: usize, offset: u32) -> Option<bool> {
        self.build(module).follows_call(offset)
    }

    fn is_final_call(&self, module: usize, offset: u32) -> bool {
        self.build(module).is_final_call(offset)
    }

    fn image(&self, module: usize) -> Option<native::image::Image<'_>> {
        self.build(module).image()
    }

    fn name_at(&self, module: usize, offset: u32) -> Option<crash::Text> {
        self.build(module).frames_at(offset).pop()?.function
    }

    fn has_debug_info(&self, module: usize) -> bool {
        self.build(module).has_debug_info()
    }

    fn breakpad_text(&self, module: usize) -> Option<&[u8]> {
        self.build(module).breakpad_text()
    }

    fn names_at(&self, module: usize, offset: u32) -> Vec<Text> {
        self.build(module).frames_at(offset).into_iter().filter_map(|it| it.function).collect()
    }

    fn variable_at(&self, module: usize, offset: u32) -> Option<(String, u32)> {
        self.build(module).variable_at(offset)
    }
}

fn notes(module: &Module, build: &Build, status: SymbolStatus) -> impl Iterator<Item = String> {
    let name = &module.name;
    let ambiguous = (status == SymbolStatus::Ambiguous).then(|| {
        format!("Several builds could be {name}, and the input does not say which one crashed.")
    });
    let unavailable = build.unavailable.as_ref();
    let unavailable = unavailable.map(|why| format!("Symbols for {name} were unavailable: {why}."));
    let damage =
        build.damage().map(|why| format!("A symbol file for {name} was read only in part: {why}."));
    [ambiguous, unavailable, damage, build.missing_supplements().map(|missing| missing.note(name))]
        .into_iter()
        .flatten()
}
