//! The lines of source around the crashing thread's frames.

use crash::{Crash, Frame, Module, SymbolStatus};
use symbols::{Library, Wanted};

/// A deeper stack is a recursion, whose lines have been shown by then.
const MAX_FRAMES: usize = 128;

/// Fills in the frames that have none yet.
pub fn add(library: &Library, crash: &mut Crash) {
    for (name, wanted) in
        Vec::from_iter(modules(crash).map(|it| (it.name.clone(), Wanted::of(it, crash))))
    {
        let build = library.build(&wanted);
        let frames = crash.frames.iter_mut().take(MAX_FRAMES).filter(|_| build.has_sources());
        for frame in frames.filter(|it| is_open(it) && it.module.as_ref() == Some(&name)) {
            let place = frame.file.as_deref().zip(frame.line);
            frame.source = place.and_then(|(file, line)| build.source(file, line)).map(Box::new);
        }
    }
}

/// Those whose sources are wanted. One whose name another has too cannot be told from it.
pub fn modules(crash: &Crash) -> impl Iterator<Item = &Module> {
    let has_lines = |module: &&Module| {
        let mut frames = crash.frames.iter().take(MAX_FRAMES);
        matches!(module.symbols, Some(SymbolStatus::Found | SymbolStatus::Partial))
            && frames.any(|it| is_open(it) && it.module.as_ref() == Some(&module.name))
    };
    let is_alone = |module: &&Module| {
        let mut used = crash.modules.iter().filter(|it| it.symbols.is_some());
        used.all(|it| {
            it.name != module.name
                || (&it.debug_id, &it.code_id) == (&module.debug_id, &module.code_id)
        })
    };
    crash.modules.iter().filter(has_lines).filter(is_alone)
}

/// Symbols that were picked by name may be those of another build, and so may their sources.
fn is_open(frame: &Frame) -> bool {
    frame.line.is_some() && frame.source.is_none() && !frame.matched_by_name
}
