//! Chooses the frames that name a bug, and writes them as a title.

use crash::Crash;
use rustc_hash::FxHashSet;

use crate::call::{Call, Site};
use crate::condition::{Condition, may_be_deliberate};
use crate::name;
use crate::runtime::Runtime;
use crate::stack::{Stack, Standing};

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

pub(crate) struct Signature {
    pub text: String,
    /// The indexes of the frames that it was made of.
    pub frames: Vec<usize>,
    pub is_provisional: bool,
}

impl Signature {
    pub fn new(crash: &Crash, stack: &Stack, condition: &Condition) -> Self {
        let is_cycle = !condition.cycle().is_empty();
        let frames =
            if is_cycle { condition.cycle().to_vec() } else { choose_frames(crash, stack) };
        let calls = || frames.iter().map(|&at| &stack.calls[at]);
        let is_provisional = frames.is_empty() || calls().any(|call| call.function.is_none());

        let mut labels: Vec<_> = calls().map(|call| call.label(crash)).collect();
        if is_cycle {
            labels.sort_unstable();
        } else {
            for (label, call) in labels.iter_mut().zip(calls()).skip(1) {
                shorten_caller(label, call);
            }
        }
        if labels.len() > MAX_SHOWN {
            let hash = blake3::hash(labels.split_off(MAX_SHOWN - 2).join("|").as_bytes());
            labels.push(format!("#{}", &hash.to_hex()[..8]));
        }
        let has_place = |(_, call): (_, &Call)| !matches!(call.site(), Some(Site::Module(_)));
        if is_provisional && !stack.own().any(has_place) {
            labels.extend(circumstances(crash, condition, frames.is_empty()));
        }
        let parts: Vec<_> =
            condition.title().into_iter().chain(labels.iter().map(|l| &**l)).collect();
        Self { text: parts.join(" | ").replace(char::is_control, " "), frames, is_provisional }
    }
}

fn choose_frames(crash: &Crash, stack: &Stack) -> Vec<usize> {
    let Some((top, culprit)) = stack.own().next() else {
        let system = distinct(stack.inside(), SYSTEM_FRAMES);
        let any = || distinct(stack.calls.iter().enumerate(), SYSTEM_FRAMES);
        return if system.is_empty() { any() } else { system };
    };
    let count = match culprit.site() {
        Some(Site::Offset(..)) if may_be_deliberate(crash, stack) => DELIBERATE_UNNAMED_FRAMES,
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
fn circumstances(crash: &Crash, condition: &Condition, is_empty: bool) -> Vec<String> {
    let reason = crash.recorded_reason().filter(|_| *condition == Condition::Fault);
    let reason = reason.map(|reason| name::shortened(reason).to_owned());
    let message = crash.recorded_message().filter(|_| is_empty).map(name::message);
    let message = message.filter(|message| message.contains(char::is_alphabetic));
    let product =
        crash.product.as_deref().map(|product| format!("in {}", name::shortened(product)));
    // A signal alone is no evidence that two crashes are one bug.
    let is_bare = is_empty && message.is_none() && condition.title().is_none();
    let alone = is_bare.then(|| format!("crash {}", crash.id));
    let no_stack = is_empty.then(|| "no stack".to_owned());
    [reason, message, no_stack, product, alone].into_iter().flatten().collect()
}
