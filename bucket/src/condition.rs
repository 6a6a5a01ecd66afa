//! What kind of failure a crash is, in words that are the same on every system.

use crash::{Crash, Failure};
use rustc_hash::FxHashMap;

use crate::call::Call;
use crate::runtime::Runtime;
use crate::stack::Stack;
use crate::subject::Subject;
use crate::{cause, name};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Condition<'a> {
    /// A signal or a system's exception code. These differ between systems, so none is named.
    Fault,
    /// The exception's class, without its package.
    Exception(&'a str),
    OutOfMemory,
    /// The index of the first frame of each function that recurs.
    StackOverflow(Vec<usize>),
}

const OVERFLOW_REASONS: [&str; 6] = [
    "stackoverflow",
    "stack_overflow",
    "stack-overflow",
    "stack overflow",
    "c00000fd",
    "recursionerror",
];

const OVERFLOW_MESSAGES: [&str; 7] = [
    "stack overflow",
    "goroutine stack exceeds",
    "maximum call stack size exceeded",
    "maximum recursion depth exceeded",
    "thread stack size exceeded",
    "has overflowed its stack",
    "stack guard page was hit",
];

const MEMORY_REASONS: [&str; 8] = [
    "outofmemory",
    "out of memory",
    "out-of-memory",
    "memoryerror",
    "bad_alloc",
    "no_memory",
    "c0000017",
    "e0000008",
];

const MEMORY_MESSAGES: [&str; 3] = ["out of memory", "std::bad_alloc", "memory allocation of "];

const MEMORY_FUNCTIONS: [&str; 4] = [
    "std::__throw_bad_alloc",
    "__scrt_throw_std_bad_alloc",
    "alloc::alloc::handle_alloc_error",
    "std::alloc::rust_oom",
];

/// Reasons that say that the program stopped itself.
const DELIBERATE_REASONS: [&str; 10] = [
    "abrt",
    "abort",
    "sigill",
    "trap",
    "illegal",
    "breakpoint",
    "fast_fail",
    "stack_buffer_overrun",
    "c0000409",
    "80000003",
];

/// Without a word from the runtime, a recursion is an overflow from this many frames on.
const DEEP_RECURSION: usize = 128;
/// Likewise in a stack that was cut short, as most that are printed from an overflow are.
const DEEP_RECURSION_IF_CUT: usize = 16;

impl<'a> Condition<'a> {
    pub fn of(subject: &'a Subject, stack: &Stack) -> Self {
        let crash = &*subject.crash;
        let (mut reason, mut message, mut failure) =
            (lower_case(crash.recorded_reason()), lower_case(crash.recorded_message()), None);
        if subject.is_current() {
            if cause::assertion(crash).is_some() {
                return Self::Fault;
            }
            reason += &lower_case(crash.exception.as_deref());
            message = lower_case(crash.message.as_deref());
            failure = crash.failure();
        }
        if has_any(&reason, &OVERFLOW_REASONS)
            || has_any(&message, &OVERFLOW_MESSAGES)
            || failure == Some(Failure::StackOverflow)
        {
            let cycle = Cycle::find(stack.own()).or_else(|| Cycle::find(stack.inside()));
            return Self::StackOverflow(cycle.map(|cycle| cycle.members).unwrap_or_default());
        }
        if has_any(&reason, &MEMORY_REASONS)
            || has_any(&message, &MEMORY_MESSAGES)
            || failure == Some(Failure::OutOfMemory)
            || failed_to_allocate(stack)
        {
            return Self::OutOfMemory;
        }
        if Runtime::of_crash(crash).throws() {
            let is_signal = subject.is_current() && crash.format.ends_with("faulthandler");
            let class = exception_class(crash).filter(|_| !is_signal);
            return class.map_or(Self::Fault, Self::Exception);
        }
        match unannounced_overflow(crash, &reason, stack) {
            Some(cycle) => Self::StackOverflow(cycle.members),
            None => Self::Fault,
        }
    }

    pub fn cycle(&self) -> &[usize] {
        match self {
            Self::StackOverflow(cycle) => cycle,
            _ => &[],
        }
    }

    pub fn title(&self) -> Option<&'a str> {
        match self {
            Self::Fault => None,
            Self::Exception(class) => Some(class),
            Self::OutOfMemory => Some("out of memory"),
            Self::StackOverflow(_) => Some("stack overflow"),
        }
    }
}

/// Whether the program's top frame may be code that only reports failures: it called into the
/// system, or stopped itself.
pub(crate) fn may_be_deliberate(subject: &Subject, stack: &Stack) -> bool {
    let top = stack.own().next().map(|(at, _)| at);
    let stopped = has_any(&lower_case(subject.crash.recorded_reason()), &DELIBERATE_REASONS);
    match stack.interrupted {
        // Go's runtime is part of the program, and handles the signal that it has raised itself.
        Some(interrupted) if top == Some(interrupted) => {
            let is_one_module = stack.calls[0].module == stack.calls[interrupted].module;
            subject.is_current() && stopped && is_one_module
        }
        Some(_) => true,
        None => top != Some(0) || stopped,
    }
}

fn lower_case(text: Option<&str>) -> String {
    name::shortened(text.unwrap_or_default()).to_ascii_lowercase()
}

fn has_any(text: &str, parts: &[&str]) -> bool {
    !text.is_empty() && parts.iter().any(|part| text.contains(part))
}

/// `operator new` is on the stack of a corrupt heap too, but only throws when memory is short.
fn failed_to_allocate(stack: &Stack) -> bool {
    let above_program = stack.own().next().map_or(stack.calls.len(), |(at, _)| at);
    let mut thrown = false;
    stack.calls[..above_program].iter().filter_map(|call| call.function.as_deref()).any(|name| {
        thrown |= name == "__cxa_throw";
        MEMORY_FUNCTIONS.contains(&name) || thrown && name == "operator new"
    })
}

/// An exception that was made from another one's text, as remote calls do, counts as that one.
fn exception_class(crash: &Crash) -> Option<&str> {
    let is_class = |word: &&str| {
        word.contains('.')
            && !word.contains(' ')
            && (word.ends_with("Exception") || word.ends_with("Error"))
    };
    let message = crash.message.as_deref().unwrap_or_default();
    let wrapped = message.split([':', '\n']).map(str::trim).take_while(is_class).last();
    let class = wrapped.or(crash.reason.as_deref())?.split(['[', '(', '`']).next()?.trim();
    let class = name::shortened(class.rsplit('.').next()?);
    Some(class).filter(|class| !class.is_empty() && !class.contains(' '))
}

/// On Unix an overflow is a plain segmentation fault, and only the stack's shape tells.
fn unannounced_overflow(crash: &Crash, reason: &str, stack: &Stack) -> Option<Cycle> {
    let is_null = crash.recorded_fault_address().is_some_and(|address| address.0 < 0x10000);
    let is_other = has_any(reason, &DELIBERATE_REASONS) || has_any(reason, &["fpe", "divide"]);
    let enough = if stack.is_complete { DEEP_RECURSION } else { DEEP_RECURSION_IF_CUT };
    if stack.interrupted.is_none() && (is_null || is_other) || stack.calls.len() < enough {
        return None;
    }
    let fills_stack = |cycle: &Cycle| cycle.span * 4 >= stack.inside().count() * 3;
    Cycle::find(stack.own())
        .filter(|cycle| cycle.span >= enough && cycle.turns >= 4 && fills_stack(cycle))
}

struct Cycle {
    /// The index of each member's first frame.
    members: Vec<usize>,
    /// How many frames the recursion covers.
    span: usize,
    turns: usize,
}

impl Cycle {
    /// The members are the functions that recur through most of the recursion. That leaves out
    /// whatever happened to be running when the stack ran out, even if it recurs a little itself.
    fn find<'a>(calls: impl Iterator<Item = (usize, &'a Call<'a>)>) -> Option<Self> {
        let mut seen = FxHashMap::default();
        for (at, call) in calls {
            let (_, last, count) = seen.entry(call.site()).or_insert((at, at, 0));
            (*last, *count) = (at, *count + 1);
        }
        let widest = seen.values().map(|&(first, last, count)| (last - first, count)).max();
        let (span, turns) = widest.filter(|&(span, _)| span > 0)?;
        let recurring = seen.into_values().filter(|(first, last, _)| (last - first) * 2 >= span);
        let mut members: Vec<_> = recurring.map(|(first, ..)| first).collect();
        members.sort_unstable();
        Some(Self { members, span, turns })
    }
}
