//! Rules about frames, buckets and components: the user's first, then the built-in ones.

mod edit;
mod file;
mod pattern;
mod table;

use std::sync::OnceLock;

use crash::Crash;

pub use self::edit::frame_patterns;
pub use self::file::RulesError;
use self::table::{Key, Table};
use crate::call::Call;
use crate::runtime::Runtime;

/// The user's rules. The built-in rules always apply after them, so the default is empty.
#[derive(Clone, Debug, Default)]
pub struct Rules {
    frames: Table<FrameRule>,
    forced: Table<ForceRule>,
    components: Table<ComponentRule>,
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
}

#[derive(Clone, Debug)]
pub(crate) struct ForceRule {
    pub name: String,
    pub signature: String,
}

#[derive(Clone, Debug)]
pub(crate) struct ComponentRule {
    pub name: String,
    pub owner: Option<String>,
}

impl Rules {
    /// Reads a rules file, as `docs/regrouping.md` describes it.
    pub fn parse(toml: &str) -> Result<Self, RulesError> {
        file::parse(toml)
    }

    pub(crate) fn for_frame(&self, call: &Call, crash: &Crash) -> Option<&FrameRule> {
        let own = self.frames.first(texts(call).chain(of_crash(crash)));
        Some(own.or_else(|| built_in(call.runtime).frames.first(texts(call)))?.1)
    }

    /// The earliest rule that any of the calls matches.
    pub(crate) fn forcing(&self, crash: &Crash, calls: &[Call]) -> Option<&ForceRule> {
        if self.forced.is_empty() {
            return None;
        }
        let matches =
            calls.iter().filter_map(|call| self.forced.first(texts(call).chain(of_crash(crash))));
        let alone = self.forced.first(of_crash(crash));
        matches.chain(alone).min_by_key(|&(at, _)| at).map(|(_, rule)| rule)
    }

    /// A frame that the user's own rules excuse has no component.
    pub(crate) fn component(&self, call: Option<&Call>, crash: &Crash) -> Option<&ComponentRule> {
        let all = || call.into_iter().flat_map(texts).chain(of_crash(crash));
        let (_, rule) = self.components.first(all())?;
        let role = self.frames.first(all()).map(|(_, rule)| rule.role);
        (!matches!(role, Some(Role::Ignore | Role::Wrapper))).then_some(rule)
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

/// Names match both as they were normalized and as they were printed.
fn texts<'a>(call: &'a Call) -> impl Iterator<Item = (Key, &'a str)> {
    let (function, module) = (call.function.as_deref(), call.module.as_deref());
    present([
        (Key::Function, function),
        (Key::Function, call.frame.function.as_deref().filter(|&name| Some(name) != function)),
        (Key::Module, module),
        (Key::Module, call.module_file.as_deref().filter(|&name| Some(name) != module)),
        (Key::Path, call.path.as_deref()),
    ])
}

/// The reason matches both as it was recorded and as it was before a handler raised again.
fn of_crash(crash: &Crash) -> impl Iterator<Item = (Key, &str)> {
    let cause = crash.failure();
    present([
        (Key::Reason, crash.recorded_reason()),
        (Key::Reason, crash.reason.as_deref()),
        (Key::Message, crash.message.as_deref()),
        (Key::Exception, crash.exception.as_deref()),
        (Key::Cause, cause.map(crash::Failure::as_str)),
    ])
}

fn present<const N: usize>(texts: [(Key, Option<&str>); N]) -> impl Iterator<Item = (Key, &str)> {
    texts.into_iter().filter_map(|(key, text)| Some((key, text?)))
}
