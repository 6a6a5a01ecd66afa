//! Why a process failed or hung.

use serde::{Deserialize, Serialize};
use strum::{EnumIter, EnumString, IntoStaticStr};

/// What became of the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, EnumString, IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Kind {
    Crash,
    Hang,
    /// It logged an exception, and went on.
    Handled,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Crash, Self::Hang, Self::Handled];

    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

/// Everyone who may see the crash sees this, so it quotes no register, variable or log line.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Diagnosis {
    /// Absent without evidence.
    pub cause: Option<Failure>,
    /// One sentence, without a full stop.
    pub summary: String,
    /// The sentences that it rests on.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub evidence: Vec<String>,
}

/// The kinds of cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, EnumIter, IntoStaticStr)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Failure {
    NullPointer,
    WildPointer,
    UseAfterFree,
    HeapCorruption,
    StackOverflow,
    OutOfMemory,
    Assertion,
    UncaughtException,
    DivideByZero,
    IllegalInstruction,
    Deadlock,
    BufferOverflow,
    Panic,
}

impl Failure {
    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

/// A thread that takes part in a hang.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Blocked {
    pub thread: ThreadLabel,
    /// What it waits for, such as `mutex stock_lock` or `java.lang.Object 0x711a3c50`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub waits_for: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub held_by: Option<ThreadLabel>,
}

/// Refers to the crash's own thread, or to one of its `threads`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ThreadLabel {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
}

impl std::fmt::Display for ThreadLabel {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (self.id, &self.name) {
            (Some(id), Some(name)) => write!(f, "thread {id} ({name})"),
            (Some(id), None) => write!(f, "thread {id}"),
            (None, Some(name)) => write!(f, "thread {name}"),
            (None, None) => f.write_str("an unknown thread"),
        }
    }
}
