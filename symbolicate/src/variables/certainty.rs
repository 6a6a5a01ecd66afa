//! Which frames are surely calls in progress. A guessed one may be left from a call that returned,
//! and its variables would then be whatever has been written there since.

use symbols::symbol_file::variables::{Callee, symbol_hash};
use unwind::{Basis, ModuleMap, instruction};

use super::evaluate::Stack;

pub fn of_frames(stack: &Stack, modules: &ModuleMap) -> Vec<bool> {
    let (checks, mut is_certain) = (Checks { stack, modules }, false);
    let each = stack.recovered.iter().enumerate().map(|(depth, frame)| {
        is_certain = match frame.basis {
            Basis::Saved => true,
            Basis::Callee => is_certain,
            Basis::Guess => checks.is_in_progress(depth),
            Basis::GuessAndCaller => {
                (checks.is_called_by_next(depth) || checks.is_outermost(depth))
                    && checks.is_in_progress(depth)
            }
        };
        is_certain
    });
    each.collect()
}

struct Checks<'a, 'w> {
    stack: &'a Stack<'a, 'w>,
    modules: &'a ModuleMap,
}

impl Checks<'_, '_> {
    /// Where leftovers meet the live stack, the caller is busy with another function. So each call
    /// from here to the start of the thread must fit, unless this one can never have returned.
    fn is_in_progress(&self, depth: usize) -> bool {
        let located = self.stack.located;
        if self.stack.crashed.is_in_final_call(depth) {
            return true;
        }
        let Some(Callee::Imported { .. }) = located[depth].as_ref().and_then(|it| it.site.callee)
        else {
            return false;
        };
        // A function that ends in a jump can be gone although its caller still waits.
        let stays = |at: usize| located[at].as_ref().is_some_and(|it| !it.site.has_tail_calls);
        let last = (depth..located.len()).find(|&at| !self.is_called_by_next(at));
        stays(depth) && last.is_some_and(|at| self.is_outermost(at))
    }

    fn is_called_by_next(&self, depth: usize) -> bool {
        let by_code = || {
            let [Some(callee), Some(caller)] = self.stack.located.get(depth..)?.first_chunk()?
            else {
                return None;
            };
            let fits = caller.site.callee == Some(Callee::At(callee.site.entry));
            Some(fits && caller.base == callee.base)
        };
        self.stack.is_called_by_next(depth)
            || (self.stack.recovered.get(depth + 1).is_some_and(|it| it.basis == Basis::Callee)
                && (by_code() == Some(true) || self.stack.crashed.is_called_by_next(depth)))
    }

    /// Whether it is `main`, or the function that a library started the thread with.
    fn is_outermost(&self, depth: usize) -> bool {
        let module = |frame| self.modules.at(instruction(frame)).map(|(module, _)| module);
        let Some(([own], callers)) = self.stack.crashed.frames[depth..].split_first_chunk() else {
            return false;
        };
        let names = self.stack.located[depth].as_ref().map_or(&[][..], |it| &it.site.names);
        names.contains(&symbol_hash(b"main"))
            || (!callers.is_empty() && callers.iter().all(|it| module(it) != module(own)))
    }
}
