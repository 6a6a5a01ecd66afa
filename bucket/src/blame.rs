//! How many frames it takes to name the bug behind an exception or a panic.
//!
//! A function that makes the same slip for every caller has one bug, unless it is a helper that
//! only does as it is told. An exception about the world, such as a timeout, says nothing of that.

use crash::Crash;

use crate::call::Call;
use crate::cause::{Cause, Family};
use crate::signature::distinct;
use crate::stack::Stack;

const MAX_FRAMES: usize = 4;

/// The first words of the names of functions that serve many callers.
#[rustfmt::skip]
const HELPER_VERBS: &[&str] = &[
    "add", "alloc", "allocate", "append", "as", "assert", "at", "back", "call", "cast", "check",
    "clone", "convert", "copy", "create", "decode", "div", "divide", "encode", "ensure", "expect",
    "fetch", "find", "first", "format", "from", "front", "get", "grow", "index", "init", "insert",
    "invoke", "item", "last", "load", "lookup", "make", "must", "new", "next", "of", "open",
    "operator", "parse", "peek", "pop", "push", "put", "raise", "read", "remove", "require",
    "reserve", "resize", "set", "slice", "take", "throw", "to", "top", "unwrap", "validate", "value",
    "verify", "write",
];

/// Parts of the names of classes, packages and files that hold such functions.
const HELPER_SCOPES: [&str; 10] =
    ["util", "common", "helper", "support", "tool", "buffer", "list", "array", "vec", "table"];

/// Parts of the names of the exceptions by which a runtime reports a slip, in lower case.
#[rustfmt::skip]
const SLIPS: &[&str] = &[
    "nullpointer", "nullreference", "outofbounds", "outofrange", "out_of_range", "classcast",
    "invalidcast", "arithmetic", "dividebyzero", "zerodivision", "concurrentmodification",
    "nosuchelement", "numberformat", "keynotfound", "keyerror", "indexerror", "attributeerror",
    "nameerror", "unboundlocal", "referenceerror", "std::bad_", "length_error", "out of memory",
];

/// The same for those that blame the caller.
const CALLERS_SLIPS: [&str; 5] =
    ["argument", "valueerror", "typeerror", "domain_error", "illegalstate"];

/// The indexes of the frames, from the top down to the one that is to blame. `None` if the failure
/// has no words to go by, or the stack does not reach that frame.
pub(crate) fn frames(crash: &Crash, stack: &Stack, cause: &Cause) -> Option<Vec<usize>> {
    let title = cause.title.as_deref().filter(|_| !cause.is_vague)?.to_ascii_lowercase();
    let is_any = |parts: &[&str]| parts.iter().any(|it| title.contains(it));
    let is_argument_null = crash.message.as_deref().is_some_and(|it| it.contains("<parameter"));
    let skipped = match cause.family {
        Family::Panic => 0,
        Family::Exception if is_argument_null || is_any(&CALLERS_SLIPS) => 1,
        Family::Exception if is_any(SLIPS) => 0,
        _ => return None,
    };
    let mut own = distinct(stack.own(), MAX_FRAMES);
    // A function without an object has only its arguments to fail on.
    let skipped = skipped.max(usize::from(!is_method(&stack.calls[*own.first()?])));
    let blamed = own.iter().skip(skipped).position(|&at| !is_helper(&stack.calls[at]))? + skipped;
    own.truncate(blamed + 1);
    own.iter().all(|&at| stack.calls[at].function.is_some()).then_some(own)
}

fn is_helper(call: &Call) -> bool {
    let name = call.function.as_deref().unwrap_or_default();
    let mut parts = name.rsplit([':', '.']).filter(|part| !part.is_empty());
    let last = parts.next().unwrap_or_default().trim_start_matches(['_', '<']);
    let is_constructor = parts.clone().next() == Some(last);
    let mut letters = last.char_indices().skip(1);
    let end = letters.find(|(_, c)| !c.is_lowercase()).map_or(last.len(), |(at, _)| at);
    let is_general = |scope: &str| {
        let scope = scope.to_ascii_lowercase();
        HELPER_SCOPES.iter().any(|it| scope.contains(it))
    };
    is_constructor
        || HELPER_VERBS.iter().any(|verb| verb.eq_ignore_ascii_case(&last[..end]))
        || parts.take(2).any(is_general)
}

/// Python prints no classes, so its methods do not show.
fn is_method(call: &Call) -> bool {
    let name = call.function.as_deref().unwrap_or_default();
    let scope = name.rsplit([':', '.']).filter(|part| !part.is_empty()).nth(1);
    scope.is_some_and(|scope| scope.starts_with(char::is_uppercase))
}

/// Whether the function does no more than hand something out or check it.
pub(crate) fn is_accessor(call: &Call) -> bool {
    #[rustfmt::skip]
    const NAMES: &[&str] = &[
        "at", "get", "front", "back", "top", "peek", "index", "check", "require", "ensure", "verify",
        "expect", "operator[]", "operator*", "operator->",
    ];
    // Outside a class, `check` is as likely to be where the program's own rules are.
    is_method(call) && call.is_named_any(NAMES)
}
