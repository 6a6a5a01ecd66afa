//! A crash, as every format is read into and every later stage sees it.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    Address, Blocked, Borrowed, CrashId, Diagnosis, Frame, Kind, MissingSymbols, Module, UploadId,
};

/// One failure of a process.
///
/// This is both stored and published as JSON: add fields, but never rename or remove one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Crash {
    pub id: CrashId,
    /// The file's name, followed by the member's path when it came out of an archive.
    pub source: String,
    /// Such as `minidump`, `core` or `java`.
    pub format: String,
    pub os: Option<Os>,
    /// Such as `x86`, `x86_64`, `arm` or `arm64`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpu: Option<String>,
    /// Absent where the report cannot tell.
    pub kind: Option<Kind>,
    /// The signal, exception code or exception class. For a chain, that of the root cause.
    pub reason: Option<String>,
    /// The type of the exception that was thrown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exception: Option<String>,
    pub message: Option<String>,
    pub diagnosis: Option<Diagnosis>,
    /// The instruction that faulted, in assembly.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub instruction: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fault_address: Option<Address>,
    /// Present if a dump's memory changed the reason, the address or the message.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recorded: Option<crate::Recorded>,
    /// When the program crashed, if the input says. Never the time of receipt.
    pub crashed_at: Option<Timestamp>,
    pub product: Option<String>,
    pub version: Option<String>,
    /// What the symbols of its build were sent as. That counts for more than any label.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub built_as: Option<crate::Release>,
    /// Later versions that the same build was sent as, unless a label has chosen one.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub also_built_as: Vec<String>,
    pub customer: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pid: Option<u32>,
    /// The program and its arguments.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub command: Option<String>,
    /// The crashing thread's at the fault, by their names in lower case.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub registers: BTreeMap<String, Address>,
    /// The line of its log at which the report starts, counted from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_line: Option<u64>,
    /// The lines before that, oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub log_before: Vec<String>,
    /// What the report says besides its stacks, such as a JVM's heap or a device's model.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub details: BTreeMap<String, String>,
    /// The threads that take part in a hang.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub blocked: Vec<Blocked>,
    /// It shows a live process with no sign of trouble, and so is no crash unless its sender
    /// declares it a hang. Its main thread stands in the place of the crashing one.
    #[serde(skip_serializing_if = "crate::is_false")]
    pub is_snapshot: bool,
    /// The system's id for the crashing thread.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thread_id: Option<u64>,
    /// The name of the crashing thread.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thread_name: Option<String>,
    /// The crashing thread, innermost call first. For a chain, the root cause's frames.
    pub frames: Vec<Frame>,
    /// The other threads.
    pub threads: Vec<Thread>,
    /// The rest of an exception chain: first what wrapped the root cause, last the outermost.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub causes: Vec<Cause>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub modules: Vec<Module>,
    pub missing_symbols: Vec<MissingSymbols>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: BTreeMap<String, String>,
    /// The dump lacks its end.
    #[serde(skip_serializing_if = "crate::is_false")]
    pub is_cut_off: bool,
    /// What this answer lacks and why, such as a truncated input, in sentences.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    /// Every account of the crash, the best first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub reports: Vec<Report>,
    /// What came from the other reports.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub borrowed: Vec<Borrowed>,
    /// The best report's, while a borrowed one stands in its place.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub own_diagnosis: Option<Diagnosis>,
}

/// Where one account of a crash is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    /// Only a server has uploads.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upload: Option<UploadId>,
    pub source: String,
    pub format: String,
}

impl Crash {
    /// The cause that its diagnosis names, if any.
    pub fn failure(&self) -> Option<crate::Failure> {
        self.diagnosis.as_ref()?.cause
    }

    /// Where an uncaught exception was thrown, if the report shows that apart from the threads.
    pub fn thrown_from(&self) -> Option<&[Frame]> {
        let is_thrown = |thread: &&Thread| thread.name.as_deref() == Some(Thread::THROWN);
        self.threads.iter().find(is_thrown).map(|thread| &*thread.frames)
    }

    /// The crashing thread's frames without an interpreter's, which an extract does not have.
    pub fn native_frames(&self) -> impl Iterator<Item = &Frame> + Clone {
        self.frames.iter().filter(|frame| !frame.interpreted)
    }

    /// The crashing thread, then the other threads, then the causes.
    pub fn stacks(&self) -> impl Iterator<Item = &Vec<Frame>> {
        std::iter::once(&self.frames)
            .chain(self.threads.iter().map(|thread| &thread.frames))
            .chain(self.causes.iter().map(|cause| &cause.frames))
    }

    /// Takes out what only those may see who may download the original.
    pub fn withhold_memory(&mut self) {
        self.command = None;
        self.registers.clear();
        self.log_before.clear();
        self.details.clear();
        for frame in self.stacks_mut().flatten() {
            frame.arguments.clear();
            frame.locals.clear();
        }
    }

    /// In the order of [`Crash::stacks`].
    pub fn stacks_mut(&mut self) -> impl Iterator<Item = &mut Vec<Frame>> {
        std::iter::once(&mut self.frames)
            .chain(self.threads.iter_mut().map(|thread| &mut thread.frames))
            .chain(self.causes.iter_mut().map(|cause| &mut cause.frames))
    }
}

/// A thread other than the one that crashed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Thread {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<u64>,
    pub name: Option<String>,
    pub frames: Vec<Frame>,
}

impl Thread {
    /// The name under which Apple's reports list the stack of an exception among the threads.
    pub const THROWN: &str = "Last Exception Backtrace";
    /// The name under which a JVM's dump lists the Java frames from its `hs_err` file.
    pub const JAVA: &str = "Java frames";
}

/// One exception of a chain.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Cause {
    pub reason: Option<String>,
    pub message: Option<String>,
    pub frames: Vec<Frame>,
}

/// The system that the process ran on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Os {
    Windows,
    Linux,
    Macos,
    Android,
    Ios,
}

impl Os {
    pub fn as_str(self) -> &'static str {
        self.into()
    }
}
