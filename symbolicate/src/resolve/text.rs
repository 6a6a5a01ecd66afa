//! Naming the frames of a log that gives only addresses, offsets or mangled names.

use std::collections::HashMap;

use crash::{Address, Crash, Frame, Module, ModuleBase, Text, base_name};
use native::rules::RuleKind;
use symbols::matching::name_key;
use symbols::{Build, Library, demangled};

use super::frame_cache::FrameCache;
use super::modules::Modules;

/// Formats that print an address inside the call instruction, not the return address.
const ALREADY_REDUCED: [&str; 2] = ["sanitizer", "tombstone"];

pub fn resolve_text(
    library: &Library,
    frame_cache: &mut FrameCache,
    bases: &[ModuleBase],
    crash: &mut Crash,
) {
    for frame in crash.stacks_mut().flatten() {
        if let Some(name) = frame.function.as_deref().and_then(demangled) {
            frame.function = Some(name.into());
        }
    }
    if !crash.stacks().flatten().any(could_be_resolved) {
        return;
    }
    place_modules(&mut crash.modules, bases);
    let format = crash.format.clone();
    let modules = Modules::take(library, crash);
    let names = modules.list().iter().enumerate().rev();
    let by_name = names.map(|(index, module)| (module.name.clone(), index)).collect();
    let mut resolver =
        Resolver { modules, by_name, frame_cache, format: &format, starts: HashMap::new() };
    for (index, stack) in crash.stacks_mut().enumerate() {
        *stack = resolver.stack(std::mem::take(stack), index == 0);
    }
    let was_unwound = crash.frames.iter().any(|frame| frame.trust.is_some());
    resolver.modules.report(crash, was_unwound && format != "extract");
    if crash.frames.iter().all(|frame| frame.module.is_none() && frame.function.is_none()) {
        let note = "No address is in a known module: say where each was loaded, as NAME@0xBASE.";
        crash.notes.push(note.to_owned());
    }
}

fn could_be_resolved(frame: &Frame) -> bool {
    let place = frame.offset.or(frame.address).or(frame.function_offset);
    place.is_some() && frame.file.is_none() && !frame.inline
}

/// Applies what the user said about where modules were loaded.
fn place_modules(modules: &mut Vec<Module>, bases: &[ModuleBase]) {
    for ModuleBase { name, base } in bases {
        let key = name_key(name);
        match modules.iter_mut().find(|module| name_key(&module.name) == key) {
            Some(module) => module.base = Some(*base),
            None => modules.push(Module {
                name: base_name(name).into(),
                base: Some(*base),
                ..Module::default()
            }),
        }
    }
}

struct Resolver<'a> {
    modules: Modules<'a>,
    by_name: HashMap<Text, usize>,
    frame_cache: &'a mut FrameCache,
    format: &'a str,
    /// Where the functions that the log names start, since each search reads every symbol.
    starts: HashMap<(usize, Text), Option<Address>>,
}

impl Resolver<'_> {
    fn stack(&mut self, frames: Vec<Frame>, crashing: bool) -> Vec<Frame> {
        let mut stack: Vec<Frame> = Vec::with_capacity(frames.len());
        let mut follows_inline = false;
        for mut frame in frames {
            // A log that shows inlined calls had the symbols for them.
            let is_open = could_be_resolved(&frame) && !follows_inline;
            follows_inline = frame.inline;
            let Some(module) = is_open.then(|| self.locate(&mut frame)).flatten() else {
                stack.push(frame);
                continue;
            };
            let build = match frame.function {
                // The log's own name is good enough for the module not to count as missing.
                Some(_) if !self.modules.build(module).has_debug_info() => None,
                _ => Some(self.modules.need(module, crashing)),
            };
            let offset = frame.offset.and_then(|offset| u32::try_from(offset.0).ok());
            let Some((build, offset)) = build.zip(offset) else {
                stack.push(frame);
                continue;
            };
            let before = offset.saturating_sub(1);
            frame.signal |= build.rules().at(before).is_some_and(|r| r.kind == RuleKind::Signal)
                || self.looks_like_trampoline(&frame, &stack);
            let is_exact = frame.signal || self.was_running(build, offset, &frame, stack.last());
            self.frame_cache.expand(
                build,
                if is_exact { offset } else { before },
                frame,
                &mut stack,
            );
        }
        stack
    }

    /// Whether `offset` is that of the instruction itself, rather than a return address.
    fn was_running(
        &self,
        build: &Build,
        offset: u32,
        frame: &Frame,
        callee: Option<&Frame>,
    ) -> bool {
        let follows_call = build.follows_call(offset);
        match callee {
            // glibc's list starts with the caller of `backtrace`.
            None => self.format != "glibc" || follows_call == Some(false),
            Some(callee) if frame.trust.is_some() => callee.signal,
            Some(callee) => {
                callee.signal
                    || ALREADY_REDUCED.contains(&self.format)
                    || follows_call == Some(false)
            }
        }
    }

    /// glibc prints its signal trampoline without a name. It is aligned as a function is, which
    /// only one return address in sixteen is, and it has called the program's handler directly.
    fn looks_like_trampoline(&self, frame: &Frame, callees: &[Frame]) -> bool {
        let is_libc = |frame: &Frame| {
            let name = frame.module.as_deref().unwrap_or_default();
            ["libc.so", "libc-2", "libpthread"].iter().any(|libc| name.starts_with(libc))
        };
        self.format == "glibc"
            && frame.function.is_none()
            && frame.offset.is_some_and(|offset| offset.0.is_multiple_of(16))
            && is_libc(frame)
            && !callees.is_empty()
            && !callees.iter().any(is_libc)
    }

    /// Finds the frame's module, and its offset in the module if that can be known.
    fn locate(&mut self, frame: &mut Frame) -> Option<usize> {
        let index = match &frame.module {
            Some(name) => *self.by_name.get(name)?,
            None => self.module_around(frame.address?)?,
        };
        let (module, build) = (&self.modules.list()[index], self.modules.build(index));
        let fixed_base = build.fixed_base();
        let from_address =
            || frame.address?.0.checked_sub(module.base.map(|b| b.0).or(fixed_base)?);
        let mut from_function = || {
            let (name, distance) = (frame.function.clone()?, frame.function_offset?);
            let start =
                self.starts.entry((index, name)).or_insert_with_key(|key| build.start_of(&key.1));
            start.as_ref()?.0.checked_add(distance.0)
        };
        let offset = match frame.offset {
            // Some tools print the linker's address as the offset.
            Some(Address(offset)) => Some(match fixed_base {
                Some(base) if offset >= code_end(build) => {
                    offset.checked_sub(base).unwrap_or(offset)
                }
                _ => offset,
            }),
            None => from_address().or_else(&mut from_function),
        };
        frame.module = Some(module.name.clone());
        frame.offset = offset.map(Address);
        frame.address = frame.address.filter(|_| offset.is_none());
        Some(index)
    }

    fn module_around(&self, address: Address) -> Option<usize> {
        if let Some((index, _)) = self.modules.map().at(address.0) {
            return Some(index);
        }
        let list = self.modules.list().iter().enumerate();
        let below = list.filter_map(|(index, m)| Some((address.0.checked_sub(m.base?.0)?, index)));
        let (offset, index) =
            below.min().filter(|&(_, at)| self.modules.list()[at].size.is_none())?;
        (offset < code_end(self.modules.build(index))).then_some(index)
    }
}

/// How far the module's code reaches. Without symbols, as far as that of a very large module.
fn code_end(build: &Build) -> u64 {
    build.code_end().unwrap_or(256 << 20)
}
