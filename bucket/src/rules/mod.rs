//! Rules about frames, buckets and components: the user's first, then the built-in ones.

mod file;
mod pattern;

use std::sync::OnceLock;

use crash::Crash;

pub use self::file::RulesError;
use self::pattern::Patterns;
use crate::call::Call;
use crate::name;
use crate::runtime::Runtime;

/// The user's rules. The built-in rules always apply after them, so the default is empty.
#[derive(Clone, Debug, Default)]
pub struct Rules {
    frames: Vec<FrameRule>,
    forced: Vec<ForceRule>,
    components: Vec<ComponentRule>,
}

/// What a rule says of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// The program's own code, whatever a later rule says.
    Keep,
    /// This frame and all above it only report the failure.
    Handler,
    /// As `Entry`, but the frame itself counts when nothing above it does.
    Main,
    /// This frame and all below it only start the thread.
    Entry,
    /// This frame and all below it are ignored: who runs a loop is not to blame for its events.
    EventLoop,
    Ignore,
    /// Named in the signature, but the fault is taken to be its caller's.
    Wrapper,
}

#[derive(Clone, Debug)]
pub(crate) struct FrameRule {
    pub name: String,
    pub role: Role,
    matcher: Matcher,
}

#[derive(Clone, Debug)]
pub(crate) struct ForceRule {
    pub name: String,
    pub signature: String,
    matcher: Matcher,
    reason: Patterns,
    message: Patterns,
}

#[derive(Clone, Debug)]
pub(crate) struct ComponentRule {
    pub name: String,
    pub owner: Option<String>,
    matcher: Matcher,
}

impl Rules {
    /// Reads a rules file, as `docs/grouping.md` describes it.
    pub fn parse(toml: &str) -> Result<Self, RulesError> {
        file::parse(toml)
    }

    pub(crate) fn for_frame(&self, call: &Call) -> Option<&FrameRule> {
        let mut rules = self.frames.iter().chain(&built_in(call.runtime).frames);
        rules.find(|rule| rule.matcher.matches(call))
    }

    /// Whether the user, rather than a built-in rule, said that the frame is not at fault.
    pub(crate) fn excuses(&self, call: &Call) -> bool {
        let rule = self.frames.iter().find(|rule| rule.matcher.matches(call));
        rule.is_some_and(|rule| matches!(rule.role, Role::Ignore | Role::Wrapper))
    }

    pub(crate) fn forcing(&self, crash: &Crash, calls: &[Call]) -> Option<&ForceRule> {
        self.forced.iter().find(|rule| {
            allows(&rule.reason, || [crash.reason.as_deref()])
                && allows(&rule.message, || [crash.message.as_deref()])
                && (rule.matcher.is_empty() || calls.iter().any(|call| rule.matcher.matches(call)))
        })
    }

    pub(crate) fn component(&self, call: &Call) -> Option<&ComponentRule> {
        self.components.iter().find(|rule| rule.matcher.matches(call))
    }
}

/// Each runtime's file is read when a frame first needs it.
fn built_in(runtime: Runtime) -> &'static Rules {
    static PARSED: [OnceLock<Rules>; 7] = [const { OnceLock::new() }; 7];
    let text = match runtime {
        Runtime::Native => include_str!("../../rules/native.toml"),
        Runtime::Kernel => include_str!("../../rules/kernel.toml"),
        Runtime::Jvm => include_str!("../../rules/jvm.toml"),
        Runtime::Dotnet => include_str!("../../rules/dotnet.toml"),
        Runtime::Python => include_str!("../../rules/python.toml"),
        Runtime::Go => include_str!("../../rules/go.toml"),
        Runtime::Node => include_str!("../../rules/node.toml"),
    };
    PARSED[runtime as usize].get_or_init(|| Rules::parse(text).expect("built-in rules are valid"))
}

/// Matches a frame that fits every key given.
#[derive(Clone, Debug)]
struct Matcher {
    function: Patterns,
    module: Patterns,
    path: Patterns,
}

impl Matcher {
    fn is_empty(&self) -> bool {
        self.function.is_empty() && self.module.is_empty() && self.path.is_empty()
    }

    /// Names match both as they were printed and as they were normalized.
    fn matches(&self, call: &Call) -> bool {
        let function = call.function.as_deref();
        let printed = || call.frame.function.as_deref().filter(|&name| Some(name) != function);
        let module_file = || call.frame.module.as_deref().map(name::lower_case);
        allows(&self.function, || [function, printed()])
            && allows(&self.module, || [call.module.as_deref().map(Into::into), module_file()])
            && allows(&self.path, || [call.path.as_deref()])
    }
}

/// A key that was not given allows anything.
fn allows<T: AsRef<str>, const N: usize>(
    patterns: &Patterns,
    texts: impl FnOnce() -> [Option<T>; N],
) -> bool {
    patterns.is_empty() || texts().iter().flatten().any(|text| patterns.matches(text.as_ref()))
}
