//! Which frames are surely calls in progress. A guessed one may be left from a call that returned,
//! and its variables would then be whatever has been written there since.

use symbols::symbol_file::variables::{Target, symbol_hash};
use unwind::Basis;

use super::evaluate::Stack;

/// These end the process, so no call of one is left over from earlier.
const FINAL: [u32; 5] = [
    symbol_hash(b"abort"),
    symbol_hash(b"__assert_fail"),
    symbol_hash(b"__assert2"),
    symbol_hash(b"__stack_chk_fail"),
    symbol_hash(b"_ZSt9terminatev"),
];

pub fn of_frames(stack: &Stack) -> Vec<bool> {
    let mut is_certain = false;
    let each = stack.recovered.iter().enumerate().map(|(depth, frame)| {
        is_certain = match frame.basis {
            Basis::Saved => true,
            Basis::Callee => is_certain,
            Basis::Guess => is_in_progress(stack, depth),
            Basis::GuessAndCaller => stack.is_called_by_next(depth) && is_in_progress(stack, depth),
        };
        is_certain
    });
    each.collect()
}

fn is_in_progress(stack: &Stack, depth: usize) -> bool {
    let Some(own) = &stack.located[depth] else { return false };
    let Some(Target::Named(callee)) = own.site.call.as_ref().map(|call| &call.target) else {
        return false;
    };
    // Where leftovers meet the real stack, the caller is busy with another function. One that ends
    // in a jump could be gone although its caller still waits.
    let is_called = |depth: usize| {
        stack.located[depth].as_ref().is_some_and(|it| !it.site.has_tail_calls)
            && stack.is_called_by_next(depth)
    };
    let is_main = |depth: usize| {
        stack.located[depth]
            .as_ref()
            .is_some_and(|it| it.site.names.contains(&symbol_hash(b"main")))
    };
    FINAL.contains(callee)
        || (depth..stack.located.len()).find(|&at| !is_called(at)).is_some_and(is_main)
}
