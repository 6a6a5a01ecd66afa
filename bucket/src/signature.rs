//! Chooses the frames that name a bug, and writes them as a title.

use crash::{Crash, NO_STACK};
use rustc_hash::FxHashSet;

use crate::call::{Call, Site};
use crate::cause::{Cause, Family};
use crate::condition::{Condition, may_be_deliberate};
use crate::rules::Rules;
use crate::runtime::Runtime;
use crate::stack::{Stack, Standing};
use crate::subject::Subject;
use crate::{blame, deadlock, name, program, wording};

/// How many of the program's own frames name a native crash.
const NATIVE_FRAMES: usize = 2;
/// An exception is thrown by code that found a fault, which is often a call away from the fault.
const EXCEPTION_FRAMES: usize = 3;
/// Without names, the program's own abort and panic code cannot be skipped, only outlasted.
const DELIBERATE_UNNAMED_FRAMES: usize = 16;
/// For a stack with none of the program's frames.
const SYSTEM_FRAMES: usize = 4;
const MAX_WRAPPERS: usize = 3;
/// Further frames are written as one hash.
const MAX_SHOWN: usize = 6;

#[derive(Default)]
pub(crate) struct Signature {
    pub text: String,
    /// The indexes of the frames that it was made of.
    pub frames: Vec<usize>,
    pub is_provisional: bool,
    /// It lists the places of several threads, or the functions of a recursion.
    pub is_set: bool,
    /// Present if its frames say too little to leave that out.
    pub program: Option<String>,
}

impl Signature {
    pub fn new(
        subject: &Subject,
        stack: &Stack,
        (condition, cause): (&Condition, &Cause),
        rules: &Rules,
    ) -> Self {
        let crash = &*subject.crash;
        let is_deadlock =
            cause.family == Family::Hang && cause.title.as_deref() == Some("deadlock");
        let blocked = if is_deadlock { deadlock::places(subject, rules) } else { Vec::new() };
        let is_cycle = !condition.cycle().is_empty();
        let is_set = is_cycle || !blocked.is_empty();
        let frames = if is_cycle {
            condition.cycle().to_vec()
        } else if is_set {
            deadlock::waiting(stack)
        } else if is_told_by_its_words(cause, stack) {
            distinct(stack.own(), 1)
        } else {
            choose_frames(subject, stack)
        };
        let calls = || frames.iter().map(|&at| &stack.calls[at]);
        let is_provisional = frames.is_empty() || calls().any(|call| call.function.is_none());

        let mut labels: Vec<_> = calls().map(|call| call.label(crash)).collect();
        if !blocked.is_empty() {
            labels = blocked;
        } else if is_cycle {
            labels.sort_unstable();
        } else {
            for (label, call) in labels.iter_mut().zip(calls()).skip(1) {
                shorten_caller(label, call);
            }
        }
        let is_sparse = !is_set || calls().map(|call| call.label(crash)).eq(labels.iter().cloned());
        if labels.len() > MAX_SHOWN {
            let hash = blake3::hash(labels.split_off(MAX_SHOWN - 2).join("|").as_bytes());
            labels.push(format!("#{}", &hash.to_hex()[..8]));
        }
        let has_place = |(_, call): (_, &Call)| !matches!(call.site(), Some(Site::Module(_)));
        let is_placeless = is_provisional && !stack.own().any(has_place) && is_sparse;
        let program = match &subject.asserting {
            _ if !subject.is_current() || !is_sparse => None,
            Some(asserting) if cause.is_exact => program::of_assertion(asserting),
            _ => program::of(crash, stack, &frames),
        };
        let product = crash.product.as_deref().map(name::shortened).filter(|_| is_placeless);
        let program = program.or(product.map(Into::into));
        if is_placeless {
            labels.extend(circumstances(subject, cause, frames.is_empty()));
        }
        labels.extend(program.as_ref().map(|program| format!("in {program}")));
        if is_placeless && frames.is_empty() && is_bare(subject, cause, program.is_some()) {
            labels.push(format!("crash {}", crash.id));
        }
        let parts = Vec::from_iter(cause.heading().into_iter().chain(labels));
        let text = parts.join(" | ").replace(char::is_control, " ");
        Self { text, frames, is_provisional, is_set, program }
    }
}

/// Whether it is an assertion that needs no caller to name its bug. One in a library's function or
/// in an accessor fails for the faults of many.
pub(crate) fn is_told_by_its_words(cause: &Cause, stack: &Stack) -> bool {
    let is_callee = |call: &Call| call.function.is_some() && call.frame.file.is_some();
    stack.own().next().is_some_and(|(top, call)| {
        cause.family == Family::Assertion
            && cause.is_exact
            && !blame::is_accessor(call)
            && call.function.is_some()
            && !stack.inside().any(|(at, call)| at < top && is_callee(call))
    })
}

/// Whether the message is one that a library gives to any program.
pub(crate) fn has_common_message(crash: &Crash) -> bool {
    let message = crash.message.as_deref().unwrap_or_default();
    match crate::cause::exception(crash) {
        Some(class) if class.starts_with("std::") => {
            message.contains("::")
                || message.is_ascii() && !wording::is_telling(&wording::outline(message))
        }
        Some(_) => false,
        None => {
            crash.format == "abort"
                || crash.format == "rust" && !crash.reason.iter().any(|it| it == "panic")
        }
    }
}

pub(crate) fn choose_frames(subject: &Subject, stack: &Stack) -> Vec<usize> {
    let Some((top, culprit)) = stack.own().next() else {
        let system = distinct(stack.inside(), SYSTEM_FRAMES);
        let any = || distinct(stack.calls.iter().enumerate(), SYSTEM_FRAMES);
        return if system.is_empty() { any() } else { system };
    };
    let count = match culprit.site() {
        Some(Site::Offset(..)) if may_be_deliberate(subject, stack) => DELIBERATE_UNNAMED_FRAMES,
        _ if culprit.runtime.throws() => EXCEPTION_FRAMES,
        _ => NATIVE_FRAMES,
    };
    // A system library's unnamed frame would tie the signature to one build of that library.
    let wrappers = stack.inside().take_while(|&(at, _)| at < top).filter(|&(at, call)| {
        matches!(stack.standings[at], Standing::Wrapper(_)) && call.function.is_some()
    });
    [distinct(wrappers, MAX_WRAPPERS), distinct(stack.own(), count)].concat()
}

/// The indexes of the first `count` calls, where a function that recurs counts once.
pub(crate) fn distinct<'a>(
    calls: impl Iterator<Item = (usize, &'a Call<'a>)>,
    count: usize,
) -> Vec<usize> {
    let mut seen = FxHashSet::default();
    let new = calls.filter(|(_, call)| call.site().is_some_and(|site| seen.insert(site)));
    new.take(count).map(|(at, _)| at).collect()
}

/// Packages are long, so only the top frame keeps its own.
fn shorten_caller(label: &mut String, call: &Call) {
    let package_end = match call.runtime {
        _ if call.function.is_none() => None,
        Runtime::Jvm | Runtime::Dotnet => {
            // The constructor of a class in .NET is `Class..ctor`.
            let class = label.rsplit_once('.').map_or("", |(class, _)| class.trim_end_matches('.'));
            class.rfind('.')
        }
        Runtime::Go => label.rfind('/'),
        _ => None,
    };
    if let Some(end) = package_end {
        label.drain(..=end);
    }
}

/// What else tells crashes apart when the stack shows no place in the program.
fn circumstances(subject: &Subject, cause: &Cause, is_empty: bool) -> Vec<String> {
    let reason = subject.crash.recorded_reason().filter(|_| cause.title.is_none());
    let reason = reason.map(|reason| name::shortened(reason).to_owned());
    let message = message(subject).filter(|_| is_empty && !cause.is_exact);
    [reason, message, is_empty.then(|| NO_STACK.to_owned())].into_iter().flatten().collect()
}

fn message(subject: &Subject) -> Option<String> {
    let message = match subject.is_current() {
        true => wording::without_values(&wording::message_of(&subject.crash)?).replace(" | ", " "),
        false => name::message(subject.crash.recorded_message()?),
    };
    Some(message).filter(|message| message.contains(char::is_alphabetic))
}

/// A signal alone is no evidence that two crashes are one bug. Nor are a library's last words.
fn is_bare(subject: &Subject, cause: &Cause, has_program: bool) -> bool {
    let is_common = !has_program && !cause.is_exact && has_common_message(&subject.crash);
    message(subject).is_none() && cause.title.is_none() || subject.is_current() && is_common
}
