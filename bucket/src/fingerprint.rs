//! From a crash to all that grouping needs to know of it.

use crash::{BucketId, Crash, NO_STACK, is_stackless};
use serde::{Deserialize, Serialize};

use crate::cause::Cause;
use crate::component::Component;
use crate::condition::Condition;
use crate::features::Features;
use crate::rules::{ForceRule, Rules};
use crate::signature::Signature;
use crate::stack::Stack;
use crate::subject::{Scheme, Subject};
use crate::wording;

/// Raised by any change to the code or the built-in rules that alters a signature or features.
pub const SIGNATURE_VERSION: u32 = 2;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    pub signature: String,
    pub component: String,
    pub owner: Option<String>,
    /// The signature rests on frames without names, so symbols would change it.
    pub provisional: bool,
    /// A `[[force]]` rule gave the signature.
    pub forced: bool,
    pub features: Features,
}

impl Fingerprint {
    /// Identifies the signature, and the bucket that it opens if it joins none.
    pub fn key(&self) -> BucketId {
        BucketId::of_signature(&self.signature)
    }

    /// The title that a bucket should have once this signature is linked to it, if not its own.
    /// A stack says more than a message, and a word that has varied is no part of the bug.
    pub fn better_title(&self, title: &str) -> Option<String> {
        let better =
            if is_stackless(&self.signature) { outline(title) } else { self.signature.clone() };
        (is_stackless(title) && better != title).then_some(better)
    }
}

/// A signature without the words of its message that may be somebody's name.
pub(crate) fn outline(signature: &str) -> String {
    let mut parts = Vec::from_iter(signature.split(" | ").map(String::from));
    if let Some(at) = parts.iter().position(|part| part == NO_STACK).filter(|at| *at > 1) {
        parts[at - 1] = wording::outline(&parts[at - 1]);
    }
    parts.join(" | ")
}

pub fn fingerprint(crash: &Crash, rules: &Rules) -> Fingerprint {
    fingerprint_under(Scheme::Current, crash, rules)
}

pub(crate) fn fingerprint_under(scheme: Scheme, crash: &Crash, rules: &Rules) -> Fingerprint {
    let subject = Subject::new(crash, scheme);
    let findings = Findings::new(&subject, rules);
    let Findings { signature, component, forced, .. } = &findings;
    Fingerprint {
        component: component.name.replace(char::is_control, " "),
        owner: component.rule.and_then(|rule| rule.owner.clone()),
        provisional: signature.is_provisional,
        forced: forced.is_some(),
        features: match forced {
            Some(_) => Features::default(),
            None => Features::new(&subject, &findings),
        },
        signature: findings.signature.text,
    }
}

/// The steps that a fingerprint and its explanation share, so that they cannot disagree.
pub(crate) struct Findings<'a> {
    pub stack: Stack<'a>,
    pub condition: Condition<'a>,
    pub cause: Cause,
    pub signature: Signature,
    pub component: Component<'a>,
    pub forced: Option<&'a ForceRule>,
}

impl<'a> Findings<'a> {
    pub fn new(subject: &'a Subject, rules: &'a Rules) -> Self {
        let (crash, stack) = (&*subject.crash, Stack::new(subject, rules));
        let condition = Condition::of(subject, &stack);
        let cause = match subject.scheme {
            Scheme::First => Cause::of_condition(&condition),
            Scheme::Current => Cause::of(crash, &stack, &condition),
        };
        let forced = rules.forcing(crash, &stack.calls);
        let signature = match forced {
            Some(rule) => Signature { text: rule.signature.clone(), ..Signature::default() },
            None => Signature::new(subject, &stack, (&condition, &cause), rules),
        };
        let component = Component::of(crash, &stack, condition.cycle(), rules);
        Self { stack, condition, cause, signature, component, forced }
    }
}
