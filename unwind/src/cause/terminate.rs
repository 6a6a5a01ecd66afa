//! How a thread came into the C++ runtime that ended it, told without that runtime's symbols.

use super::{Scene, Site, imports, what};

/// `__cxa_pure_virtual` prints one line and terminates, within this much code.
const PURE_VIRTUAL_BYTES: u64 = 48;

/// By the function that the program called, which its binary names.
pub fn site(scene: &Scene) -> Option<Site> {
    let space = scene.space;
    let mut own = scene.calls().skip(1).filter(|at| !what::is_in_runtime(space, *at));
    own.find_map(|at| match imports::called(space, at)? {
        "__cxa_throw" => Some(Site::Threw),
        "__cxa_rethrow" => Some(Site::Rethrew),
        "_ZSt9terminatev" | "__cxa_call_terminate" | "__cxa_call_unexpected" | "_Unwind_Resume" => {
            Some(Site::Received)
        }
        name if name.contains("rethrow_exception") => Some(Site::Rethrew),
        name => name.contains("__throw_").then_some(Site::Threw),
    })
}

/// The table of an abstract class imports the function, and so gives its address.
pub fn is_pure_call(scene: &Scene) -> bool {
    let space = scene.space;
    let is_runtime = |at| what::is_in_runtime(space, at);
    let calls = scene.calls().zip(scene.calls().skip(1));
    calls.filter(|&(at, caller)| is_runtime(at) && !is_runtime(caller)).any(|(at, caller)| {
        let is_start = |start: u64| (1..=PURE_VIRTUAL_BYTES).contains(&at.wrapping_sub(start));
        let is_slot = |slot| space.memory.word(slot, 8).is_some_and(is_start);
        imports::find(space, caller, is_slot) == Some("__cxa_pure_virtual")
    })
}
