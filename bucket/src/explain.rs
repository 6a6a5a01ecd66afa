//! Why a crash has its signature and its component.

use crash::{Crash, Frame};
use serde::{Deserialize, Serialize};

use crate::cause::Family;
use crate::condition::Condition;
use crate::fingerprint::Findings;
use crate::rules::Rules;
use crate::stack::Standing;
use crate::subject::{Scheme, Subject};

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
    let subject = Subject::new(crash, Scheme::Current);
    let (crash, findings) = (&*subject.crash, Findings::new(&subject, rules));
    let has_script = findings.stack.calls.iter().any(|call| call.frame.interpreted);
    // The stack that was judged has some of the frames, in their order.
    let mut judged = findings.stack.calls.iter().enumerate().peekable();
    let frame_use = |frame: &Frame| match judged.next_if(|(_, it)| std::ptr::eq(it.frame, frame)) {
        Some((at, _)) => frame_use(&findings, at),
        None if crash.thrown_from().is_some() => {
            FrameUse::Skipped { rule: "thrown elsewhere".into() }
        }
        None if has_script && !frame.interpreted => {
            FrameUse::Skipped { rule: "interpreter".into() }
        }
        None => FrameUse::Unused,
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
    Findings { stack, condition, cause, signature, forced, .. }: &Findings,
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
        _ if signature.is_set => Some(
            "The signature lists where each thread of the deadlock waits, in the order of names.",
        ),
        _ if cause.family == Family::Assertion && cause.is_vague => {
            Some("The report lacks the assertion's expression, so its place stands in for that.")
        }
        _ if cause.family == Family::Assertion && signature.frames.len() == 1 => Some(
            "An assertion goes by its expression and its function, which a log gives too. \
             Its line and its callers do not count.",
        ),
        Condition::Fault | Condition::Exception(_) => None,
    };
    let basis = if signature.frames.is_empty() {
        Some("The crash has no usable frame, so its reason and message stand in for the stack.")
    } else if stack.own().next().is_none() {
        Some("No frame is the program's own, so frames that rules would skip count.")
    } else if crash.thrown_from().is_some() {
        Some("The frames of the last exception's backtrace count, in place of the crashing thread.")
    } else if !crash.causes.is_empty()
        && signature.frames.iter().any(|&at| at >= crash.frames.len())
    {
        Some("No frame of the root cause is the program's own, so those that wrap it count.")
    } else {
        None
    };
    let provisional = (signature.is_provisional && !signature.frames.is_empty()).then_some(
        "The bucket is provisional: frames without names count by module, build and offset. \
         The crash moves when their symbols arrive.",
    );
    let program = signature
        .program
        .as_ref()
        .map(|_| "Any program could have these frames, so the signature names this one.");
    [kind, basis, provisional, program].into_iter().flatten().map(str::to_owned).collect()
}

fn component(crash: &Crash, Findings { stack, condition, component, .. }: &Findings) -> String {
    let name = &component.name;
    let Some(at) = component.frame else {
        if component.rule.is_some() {
            return format!("The component is {name} because a component rule matches the crash.");
        }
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
