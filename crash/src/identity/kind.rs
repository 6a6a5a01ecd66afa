//! The kinds of report, and the ways to die that reports of different kinds can agree on.

use serde::{Deserialize, Serialize};

use super::digest;
use crate::{Crash, base_name};

/// From the least to the most telling. One death leaves one report of each kind, as a rule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    /// A logged exception, which no other kind of report tells of.
    #[default]
    Logged,
    /// The system's word that a process died, without a stack.
    Notice,
    LastWords,
    Kernel,
    Wer,
    Event,
    /// HotSpot's summary on the console.
    Summary,
    Panic,
    /// A stack that the program's signal handler printed.
    Handler,
    Journal,
    Debugger,
    Sanitizer,
    /// An `hs_err` file, a tombstone or Apple's report.
    Report,
    Extract,
    Minidump,
    Core,
}

impl Kind {
    pub fn of(crash: &Crash, is_summary: bool) -> Self {
        match crash.format.as_str() {
            "core" => Self::Core,
            "minidump" => Self::Minidump,
            "extract" => Self::Extract,
            "hs_err" if is_summary => Self::Summary,
            "coredump" | "tombstone" if crash.frames.is_empty() => Self::Notice,
            "hs_err" | "tombstone" | "apple" | "ips" => Self::Report,
            "sanitizer" => Self::Sanitizer,
            "gdb" | "lldb" | "windbg" => Self::Debugger,
            "coredump" => Self::Journal,
            "gfortran" | "glibc" | "glog" | "addresses" | "python-faulthandler" => Self::Handler,
            "rust" | "go" => Self::Panic,
            "windows-event" => Self::Event,
            "wer" => Self::Wer,
            "dmesg" => Self::Kernel,
            "abort" => Self::LastWords,
            _ => Self::Logged,
        }
    }

    pub fn is_dump(self) -> bool {
        matches!(self, Self::Core | Self::Minidump)
    }

    /// A dump, or the extract that stands for one.
    pub fn is_image(self) -> bool {
        self.is_dump() || self == Self::Extract
    }

    /// Written while the process still ran, which may then have aborted.
    pub fn is_from_handler(self) -> bool {
        matches!(self, Self::Handler | Self::Sanitizer | Self::Summary | Self::Report)
            || self == Self::Minidump
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Signal {
    Segv,
    Abrt,
    Bus,
    Ill,
    Fpe,
    Trap,
}

impl Signal {
    /// The reason, however a format or Windows spells it.
    pub fn of(reason: &str) -> Option<Self> {
        let names: [(_, &[&str]); 6] = [
            (Self::Abrt, &["SIGABRT", "Aborted"]),
            (Self::Segv, &["SEGV", "Segmentation", "ACCESS_VIOLATION"]),
            (Self::Bus, &["SIGBUS", "Bus error"]),
            (Self::Ill, &["SIGILL", "ILLEGAL_INSTRUCTION"]),
            (Self::Fpe, &["FPE", "DIVIDE_BY_ZERO"]),
            (Self::Trap, &["SIGTRAP", "BREAKPOINT"]),
        ];
        let found = names.iter().find(|(_, names)| names.iter().any(|name| reason.contains(name)));
        found.map(|(signal, _)| *signal)
    }
}

/// What ended the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Manner {
    /// An assertion, or one of glibc's own checks.
    Check,
    Terminate,
    Panic,
    Jvm,
}

impl Manner {
    /// How far below `abort` the runtime's own frames lie.
    const FRAMES: usize = 16;

    /// A JVM aborts once it has written its report, whatever the fault was.
    pub fn of_dump(crash: &Crash) -> Option<Self> {
        if crash.modules.iter().any(|module| module.name.starts_with("libjvm.")) {
            return Some(Self::Jvm);
        }
        crash.native_frames().take(Self::FRAMES).find_map(|frame| {
            let module = frame.module.as_deref().unwrap_or_default();
            let function = frame.function.as_deref().unwrap_or_default();
            if function.contains("panicking::") || function.starts_with("runtime.fatal") {
                Some(Self::Panic)
            } else {
                let is_runtime = module.starts_with("libstdc++") || module.starts_with("libc++");
                (is_runtime || function == "std::terminate").then_some(Self::Terminate)
            }
        })
    }
}

/// What the C or C++ runtime said as it aborted.
#[derive(Clone, Debug, PartialEq)]
pub enum LastWords {
    /// The line of a failed assertion, whatever stands before it, or the text of a heap check.
    Check(String),
    /// An exception that nothing caught, with its `what()` if that is known.
    Terminate(Option<String>),
}

impl LastWords {
    pub(super) fn manner(&self) -> Manner {
        match self {
            Self::Check(_) => Manner::Check,
            Self::Terminate(_) => Manner::Terminate,
        }
    }

    /// Covers the part that memory and a log have alike.
    pub(super) fn digest(&self) -> Option<u32> {
        let (Self::Check(text) | Self::Terminate(Some(text))) = self else { return None };
        let text = text.trim().lines().next()?.trim();
        Some(digest(self.assertion().map_or(text, |(_, rest)| rest.trim_end())))
    }

    pub(super) fn program(&self) -> Option<&str> {
        let name = self.assertion()?.0.strip_suffix(": ")?.rsplit(' ').next()?;
        Some(base_name(name)).filter(|name| !name.is_empty() && !name.ends_with(']'))
    }

    /// Divides ``till: pay.cpp:9: void pay(): Assertion `ok' failed.`` before the file's name.
    fn assertion(&self) -> Option<(&str, &str)> {
        let Self::Check(text) = self else { return None };
        let head = &text[..text.find(": Assertion `")?];
        let is_line = |(at, _): &(usize, _)| {
            let digits = head[..*at].rsplit_once(':').map_or("", |(_, digits)| digits);
            digits.parse::<u32>().is_ok()
        };
        let (end, _) = head.rmatch_indices(": ").take(8).find(is_line)?;
        Some(text.split_at(head[..end].rfind(' ').map_or(0, |space| space + 1)))
    }
}
