//! From a crash to all that grouping needs to know of it.

use crash::{BucketId, Crash};
use serde::{Deserialize, Serialize};

use crate::component::Component;
use crate::condition::Condition;
use crate::features::Features;
use crate::rules::{ForceRule, Rules};
use crate::signature::Signature;
use crate::stack::Stack;

/// Raised by any change to the code or the built-in rules that alters a signature or features.
pub const SIGNATURE_VERSION: u32 = 1;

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
}

pub fn fingerprint(crash: &Crash, rules: &Rules) -> Fingerprint {
    let crash = &*crash.without_borrowed();
    let Findings { stack, condition, signature, component, forced } = Findings::new(crash, rules);
    Fingerprint {
        component: component.name.replace(char::is_control, " "),
        owner: component.rule.and_then(|rule| rule.owner.clone()),
        provisional: signature.is_provisional,
        forced: forced.is_some(),
        features: match forced {
            Some(_) => Features::default(),
            None => Features::new(crash, &stack, &condition, &signature),
        },
        signature: signature.text,
    }
}

/// The steps that a fingerprint and its explanation share, so that they cannot disagree.
pub(crate) struct Findings<'a> {
    pub stack: Stack<'a>,
    pub condition: Condition<'a>,
    pub signature: Signature,
    pub component: Component<'a>,
    pub forced: Option<&'a ForceRule>,
}

impl<'a> Findings<'a> {
    pub fn new(crash: &'a Crash, rules: &'a Rules) -> Self {
        let stack = Stack::new(crash, rules);
        let condition = Condition::of(crash, &stack);
        let forced = rules.forcing(crash, &stack.calls);
        let signature = match forced {
            Some(rule) => {
                Signature { text: rule.signature.clone(), frames: vec![], is_provisional: false }
            }
            None => Signature::new(crash, &stack, &condition),
        };
        let component = Component::of(crash, &stack, condition.cycle(), rules);
        Self { stack, condition, signature, component, forced }
    }
}
