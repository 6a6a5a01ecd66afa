//! Which runtime a frame belongs to. That decides how its name is read and which rules apply.

use crash::{Crash, Frame};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Runtime {
    Native,
    Kernel,
    Jvm,
    Dotnet,
    Python,
    Go,
    Node,
}

impl Runtime {
    pub fn of_crash(crash: &Crash) -> Self {
        match crash.format.split(['-', '_']).next().unwrap_or_default() {
            "kernel" => Self::Kernel,
            "java" | "kotlin" => Self::Jvm,
            "dotnet" => Self::Dotnet,
            "python" | "faulthandler" => Self::Python,
            "go" => Self::Go,
            "node" => Self::Node,
            _ => Self::Native,
        }
    }

    /// A native stack can hold frames of another runtime, as in a core of a Go program or a JVM's
    /// fatal error log.
    pub fn of_frame(self, frame: &Frame) -> Self {
        if self != Self::Native {
            return self;
        }
        match frame.file.as_deref().and_then(|file| file.rsplit_once('.')) {
            Some((_, "go")) => Self::Go,
            Some((_, "java" | "kt")) => Self::Jvm,
            Some((_, "cs")) => Self::Dotnet,
            None if frame.function.as_deref().is_some_and(is_java_method) => Self::Jvm,
            _ => Self::Native,
        }
    }

    /// As [`Runtime::of_frame`], but also for an interpreter's frames, and for Go's assembly and
    /// frames without a file.
    pub fn of_any_frame(self, frame: &Frame, is_go_program: bool) -> Self {
        let has_dot = frame.function.as_deref().is_some_and(|it| it.contains('.'));
        match self.of_frame(frame) {
            _ if frame.interpreted => Self::Python,
            Self::Native if is_go_program && has_dot => Self::Go,
            runtime => runtime,
        }
    }

    pub fn has_go<'a>(mut frames: impl Iterator<Item = &'a Frame>) -> bool {
        frames.any(|it| it.function.as_deref().is_some_and(|it| it.starts_with("runtime.")))
    }

    /// Whether failures are exceptions, whose class is the same on every system.
    pub fn throws(self) -> bool {
        matches!(self, Self::Jvm | Self::Dotnet | Self::Python | Self::Node)
    }
}

/// A lower-case package, then a class and a method.
fn is_java_method(name: &str) -> bool {
    let mut parts = name.rsplit('.').skip(1);
    name.starts_with(|c: char| c.is_ascii_lowercase())
        && parts.next().is_some_and(|class| class.starts_with(|c: char| c.is_ascii_uppercase()))
        && parts.next().is_some()
        && !name.contains([':', ' '])
}
