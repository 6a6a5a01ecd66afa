//! Ties the frames of a crash to its modules, so that no format has to.

use std::collections::BTreeMap;

use crash::{Address, Crash, Frame, Module, Text, base_name};
use rustc_hash::FxHashMap;

use crate::line::Line;
use crate::pattern::{groups, pattern};

/// A module that a log names by its path or file name.
pub fn at_path(path: &str) -> Module {
    let name = base_name(path);
    Module { name: name.into(), path: (name != path).then(|| path.into()), ..Module::default() }
}

/// A format may leave a path in `Frame::module`, and give an address, an offset or both. After
/// this, each frame has a listed module's name, and an offset wherever one can be worked out.
pub fn link(crash: &mut Crash) {
    let mut modules = Modules::default();
    std::mem::take(&mut crash.modules).into_iter().for_each(|module| _ = modules.add(module));
    crash.stacks_mut().flatten().for_each(|frame| modules.learn_from(frame));
    crash.stacks_mut().flatten().for_each(|frame| modules.place(frame));
    crash.modules = modules.list;
}

#[derive(Default)]
struct Modules {
    list: Vec<Module>,
    by_name: FxHashMap<Text, usize>,
    by_base: BTreeMap<Address, usize>,
}

impl Modules {
    /// A module that is listed again fills in what was not known of it.
    fn add(&mut self, new: Module) -> usize {
        let index = *self.by_name.entry(new.name.clone()).or_insert_with(|| {
            self.list.push(new.clone());
            self.list.len() - 1
        });
        let known = &mut self.list[index];
        known.path = known.path.take().or(new.path);
        known.code_id = known.code_id.take().or(new.code_id);
        known.version = known.version.take().or(new.version);
        known.base = known.base.or(new.base);
        known.size = known.size.or(new.size);
        if let (Some(base), Some(_)) = (known.base, known.size) {
            self.by_base.insert(base, index);
        }
        index
    }

    fn learn_from(&mut self, frame: &mut Frame) {
        let Some(path) = &frame.module else { return };
        let base = frame
            .address
            .zip(frame.offset)
            .and_then(|(address, offset)| address.0.checked_sub(offset.0));
        let mut module = Module { base: base.map(Address), ..at_path(path) };
        // A memory map names the file, and a frame may name a link to it.
        if let Some(mapped) = frame.address.and_then(|address| self.holding(address)) {
            module = Module { base: mapped.base, size: mapped.size, ..module };
        }
        let index = self.add(module);
        frame.module = Some(self.list[index].name.clone());
    }

    fn place(&self, frame: &mut Frame) {
        if let (Some(address), None) = (frame.address, frame.offset) {
            let named =
                frame.module.as_ref().and_then(|name| self.list.get(*self.by_name.get(name)?));
            if let Some(module) = named.or_else(|| self.holding(address)) {
                frame.module = Some(module.name.clone());
                frame.offset =
                    module.base.and_then(|base| address.0.checked_sub(base.0)).map(Address);
            }
        }
        if frame.offset.is_some() {
            frame.address = None;
        }
    }

    fn holding(&self, address: Address) -> Option<&Module> {
        let (base, index) = self.by_base.range(..=address).next_back()?;
        self.list
            .get(*index)
            .filter(|module| module.size.is_some_and(|size| address.0 - base.0 < size))
    }
}

/// A module from its first address to the one after its last.
pub fn between(path: &str, base: Option<Address>, end: Option<Address>) -> Module {
    let size = base.zip(end).and_then(|(base, end)| end.0.checked_sub(base.0));
    Module { base, size, ..at_path(path) }
}

/// The files with code in a copy of `/proc/PID/maps`.
pub fn from_memory_map(lines: &[Line]) -> Vec<Module> {
    let mapping =
        pattern!(r"^(\h+)-(\h+) ([r-][w-][x-][ps]) \h+ \S+ \d+ +(/.*?)(?: \(deleted\))?$");
    let mut files: Vec<(&str, Option<Address>, Option<Address>, bool)> = Vec::new();
    for mapping in lines.iter().filter_map(|line| groups(mapping, &line.text)) {
        let (path, is_code) = (mapping.str(4), mapping.str(3).contains('x'));
        match files.last_mut() {
            Some((last, _, end, has_code)) if *last == path => {
                (*end, *has_code) = (mapping.hex(2), *has_code || is_code)
            }
            _ => files.push((path, mapping.hex(1), mapping.hex(2), is_code)),
        }
    }
    files
        .into_iter()
        .filter(|file| file.3)
        .map(|(path, base, end, _)| between(path, base, end))
        .collect()
}

/// An ELF file with its build id.
pub fn with_build_id(path: &str, build_id: &str) -> Module {
    Module { code_id: Some(build_id.to_ascii_lowercase().into()), ..at_path(path) }
}
