//! Naming the frames of a dump.

use crash::{Address, Crash, Frame, Module, ReadError, Thread, Trust};
use native::names;
use symbols::Library;
use unwind::{Crashed, Process, StackFrame, Unwound};

use super::frame_cache::FrameCache;
use super::modules::Modules;
use crate::variables::Values;

/// Inlined calls multiply the frames. Past this many in all, the rest get no names.
const NAMED_FRAMES: usize = 500_000;
/// Likewise past this many bytes of functions and files.
const NAMES_MIB: usize = 128;

/// Without a `frame_cache`, frames get a module and an offset but no names.
pub fn resolve_dump(
    mut process: Process,
    library: &Library,
    mut frame_cache: Option<&mut FrameCache>,
) -> Result<Crash, ReadError> {
    let mut modules = Modules::take(library, &mut process.crash);
    let mut values = Values::default();
    let read_values = |crashed: &Crashed| {
        if let Some(FrameCache { sites, .. }) = &mut frame_cache {
            values = Values::read(crashed, modules.map(), |module| modules.build(module), sites);
        }
    };
    let Unwound { mut crash, stacks, unloaded, findings, interpreted } =
        process.unwind_and(modules.map(), &modules, read_values)?;
    let is_named = frame_cache.is_some();
    let mut unloaded = Unloaded { modules: unloaded, added: Vec::new() };
    let (mut earlier_frames, mut name_bytes) = (0, 0);
    for (index, stack) in stacks.into_iter().enumerate() {
        let mut frames = Vec::with_capacity(stack.frames.len() + stack.frames.len() / 2);
        for StackFrame { address, trust, signal, .. } in stack.frames {
            let frame = Frame { trust: Some(trust), signal, ..Frame::default() };
            let back = u32::from(trust != Trust::Context && !signal);
            let instruction = address.wrapping_sub(back.into());
            let place = modules.map().at(instruction);
            let Some((module, offset)) = place.or_else(|| unloaded.at(instruction, &mut modules))
            else {
                frames.push(Frame { address: Some(Address(address)), ..frame });
                continue;
            };
            let frame = Frame {
                module: Some(modules.list()[module].name.clone()),
                offset: Some(Address(u64::from(offset) + u64::from(back))),
                ..frame
            };
            let build = modules.need(module, index == 0);
            if earlier_frames + frames.len() > NAMED_FRAMES && frame_cache.take().is_some() {
                crash.notes.push(format!("Frames after the first {NAMED_FRAMES} are not named."));
            }
            if name_bytes > NAMES_MIB << 20 && frame_cache.take().is_some() {
                let note =
                    format!("Frames after the first {NAMES_MIB} MiB of names are not named.");
                crash.notes.push(note);
            }
            let before = frames.len();
            match &mut frame_cache {
                Some(frame_cache) => frame_cache.expand(build, offset, frame, &mut frames),
                None => frames.push(frame),
            }
            name_bytes += names::bytes_in(&frames[before..]);
        }
        earlier_frames += frames.len();
        if index == 0 {
            (crash.thread_name, crash.frames) = (stack.thread_name, frames);
            crash.thread_id = Some(stack.thread_id).filter(|id| *id != 0);
        } else {
            crash.threads.push(Thread {
                id: Some(stack.thread_id),
                name: stack.thread_name,
                frames,
            });
        }
    }
    values.give_to(&mut crash.frames);
    let names = unloaded.added.iter().map(|&(_, index)| &modules.list()[index].name);
    crash.notes.extend(names.map(|name| format!("{name} had been unloaded, but is on a stack.")));
    modules.report(&mut crash, true);
    if is_named {
        super::interpreted::insert(&mut crash.frames, interpreted);
    }
    crate::diagnosis::conclude_dump(&mut crash, findings);
    Ok(crash)
}

/// Libraries that the process had unloaded. A call into one is a common cause of crashes.
struct Unloaded {
    modules: Vec<Module>,
    /// The place of a module in the list above, and in the crash's.
    added: Vec<(usize, usize)>,
}

impl Unloaded {
    fn at(&mut self, address: u64, modules: &mut Modules) -> Option<(usize, u32)> {
        let (found, offset) = self.modules.iter().enumerate().rev().find_map(|(at, module)| {
            let offset = address.checked_sub(module.base?.0)?;
            (offset < module.size?).then_some((at, u32::try_from(offset).ok()?))
        })?;
        let known = self.added.iter().find(|&&(at, _)| at == found).map(|&(_, index)| index);
        let index = known.unwrap_or_else(|| {
            let index = modules.add(self.modules[found].clone());
            self.added.push((found, index));
            index
        });
        Some((index, offset))
    }
}
