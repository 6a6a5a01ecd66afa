//! Why a crash has its signature and its component.

use crash::{Crash, Frame};
use serde::{Deserialize, Serialize};

use crate::condition::Condition;
use crate::fingerprint::Findings;
use crate::rules::Rules;
use crate::stack::Standing;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Explanation {
    /// One for each of the crash's `frames`.
    pub frames: Vec<FrameUse>,
    /// Sentences on the special cases that apply.
    pub notes: Vec<String>,
    /// A sentence on why the crash has its component.
    pub component: String,
}

/// What became of a frame.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "use", rename_all = "snake_case")]
pub enum FrameUse {
    /// It is in the signature.
    Signature,
    Skipped {
        rule: String,
    },
    /// No rule skips it, but the signature was complete without it.
    Unused,
}

pub fn explain(crash: &Crash, rules: &Rules) -> Explanation {
    let crash = &*crash.without_borrowed();
    let findings = Findings::new(crash, rules);
    // The stack that was judged has only the native frames.
    let mut native = 0..;
    let frame_use = |frame: &Frame| match crash.thrown_from() {
        Some(_) => FrameUse::Skipped { rule: "thrown elsewhere".to_owned() },
        None if frame.interpreted => FrameUse::Skipped { rule: "interpreted".to_owned() },
        None => native.next().map_or(FrameUse::Unused, |at| frame_use(&findings, at)),
    };
    Explanation {
        frames: crash.frames.iter().map(frame_use).collect(),
        notes: notes(crash, &findings),
        component: component(crash, &findings),
    }
}

fn frame_use(Findings { stack, signature, .. }: &Findings, at: usize) -> FrameUse {
    let repeats = |&counted: &usize| stack.calls[counted].site() == stack.calls[at].site();
    match stack.standings.get(at) {
        _ if signature.frames.contains(&at) => FrameUse::Signature,
        Some(Standing::Wrapper(rule) | Standing::Ignored(rule) | Standing::Outside(rule)) => {
            FrameUse::Skipped { rule: (*rule).to_owned() }
        }
        Some(Standing::Own) if signature.frames.iter().any(repeats) => {
            FrameUse::Skipped { rule: "recursion".to_owned() }
        }
        Some(Standing::Own) | None => FrameUse::Unused,
    }
}

fn notes(
    crash: &Crash,
    Findings { stack, condition, signature, forced, .. }: &Findings,
) -> Vec<String> {
    if let Some(rule) = forced {
        return vec![format!("The rule \"{}\" forces this signature.", rule.name)];
    }
    let kind = match condition {
        Condition::StackOverflow(cycle) if !cycle.is_empty() => Some(
            "The stack overflowed. The signature lists the functions of the cycle by name, \
             so it does not matter which of them was running.",
        ),
        Condition::StackOverflow(_) => Some("The stack overflowed, but shows no cycle."),
        Condition::OutOfMemory => Some(
            "The program ran out of memory. The frames show the allocation that failed, \
             which need not be what used the memory up.",
        ),
        Condition::Fault | Condition::Exception(_) => None,
    };
    let basis = if signature.frames.is_empty() {
        Some("The crash has no usable frame, so its reason and message stand in for the stack.")
    } else if stack.own().next().is_none() {
        Some("No frame is the program's own, so frames that rules would skip count.")
    } else if crash.thrown_from().is_some() {
        Some("The frames of the last exception's backtrace count, in place of the crashing thread.")
    } else if signature.frames.iter().any(|&at| at >= crash.frames.len()) {
        Some("No frame of the root cause is the program's own, so those that wrap it count.")
    } else {
        None
    };
    let provisional = (signature.is_provisional && !signature.frames.is_empty()).then_some(
        "The bucket is provisional: frames without names count by module, build and offset. \
         The crash moves when their symbols arrive.",
    );
    [kind, basis, provisional].into_iter().flatten().map(str::to_owned).collect()
}

fn component(crash: &Crash, Findings { stack, condition, component, .. }: &Findings) -> String {
    let name = &component.name;
    let Some(at) = component.frame else {
        return format!("No frame names a module or package, so the component is {name}.");
    };
    let why = match (component.rule, stack.standings[at]) {
        (Some(_), _) => "the topmost frame that a component rule matches",
        _ if condition.cycle().contains(&at) => "the cycle's first function by name",
        (None, Standing::Own) => "the topmost frame that is not system or runtime code",
        (None, _) => "the topmost frame that names a module or package",
    };
    format!("The component is {name} because {} is {why}.", stack.calls[at].label(crash))
}
