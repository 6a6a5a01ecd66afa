//! What the diagnosis and the message add to a crash's frames.

use crash::{Assertion, Crash, Failure, Kind};
use serde::{Deserialize, Serialize};

use crate::condition::Condition;
use crate::runtime::Runtime;
use crate::stack::Stack;
use crate::{name, wording};

/// A title quotes no more words of a message.
const MAX_WORDS: usize = 12;

const FAULTS: [&str; 8] = [
    "segv",
    "segmentation",
    "access_violation",
    "access violation",
    "bad_access",
    "sigbus",
    "fpe",
    "c0000005",
];

const BAD_MEMORY: [Failure; 3] =
    [Failure::HeapCorruption, Failure::UseAfterFree, Failure::BufferOverflow];

const PANIC_FUNCTIONS: [&str; 6] = [
    "runtime.throw",
    "runtime.fatal",
    "runtime.gopanic",
    "core::panicking::",
    "std::panicking::begin_panic",
    "rust_begin_unwind",
];

/// How the libraries of Rust and Go begin the text of their own panics.
const LIBRARY_PANICS: [&str; 13] = [
    "interface conversion",
    "end byte index",
    "start byte index",
    "runtime error",
    "called `",
    "index out of",
    "attempt to ",
    "range ",
    "slice index",
    "already ",
    "byte index",
    "explicit panic",
    "assignment to entry",
];

/// Two failures of different families are different bugs, even in one function.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Family {
    /// The processor refused an instruction.
    Fault,
    Assertion,
    Exception,
    Panic,
    Hang,
    /// It may be any of them, as an abort without its message may.
    #[default]
    #[serde(other)]
    Unknown,
}

#[derive(Debug, Default)]
pub(crate) struct Cause {
    pub family: Family,
    /// How the signature begins.
    pub title: Option<String>,
    /// Follows the title, in the reports that have it.
    pub detail: Option<String>,
    /// The title stands in for one that a fuller report of the failure would have.
    pub is_vague: bool,
    /// The program's own text is in the title, so that it names one place without the callers.
    pub is_exact: bool,
}

impl Cause {
    /// For signatures of version 1.
    pub fn of_condition(condition: &Condition) -> Self {
        Self { title: condition.title().map(Into::into), ..Self::default() }
    }

    pub fn heading(&self) -> Option<String> {
        let title = self.title.as_ref()?;
        Some(self.detail.as_ref().map_or_else(|| title.clone(), |it| format!("{title} {it}")))
    }

    pub fn of(crash: &Crash, stack: &Stack, condition: &Condition) -> Self {
        let failure = crash.failure();
        let message = wording::message_of(crash);
        let message = message.as_deref();
        let titled =
            |family, title: &str| Self { family, title: Some(bounded(title)), ..Self::default() };
        // Without their words, only the line tells two checks of one function apart.
        let vague = |family, what: &str| {
            let place = stack.own().next().and_then(|(_, call)| call.source_line());
            let title = place.map_or_else(|| what.to_owned(), |it| format!("{what} at {it}"));
            Self { is_vague: true, ..titled(family, &title) }
        };
        match condition {
            _ if crash.kind == Some(Kind::Hang) => {
                let is_deadlock = failure == Some(Failure::Deadlock);
                return titled(Family::Hang, if is_deadlock { "deadlock" } else { "hang" });
            }
            Condition::Exception(class @ "AssertionError") => {
                let written = crash.annotations.get(Assertion::ANNOTATION);
                let detail = match Runtime::of_crash(crash) {
                    Runtime::Python => written.map(|it| name::shortened(it).replace(" | ", "|")),
                    _ => message.and_then(first_words),
                };
                return Self { detail, ..titled(Family::Exception, class) };
            }
            Condition::Exception(class) => return titled(Family::Exception, class),
            Condition::OutOfMemory => {
                return Self { family: Family::Exception, ..Self::of_condition(condition) };
            }
            Condition::StackOverflow(_) => return Self::of_condition(condition),
            Condition::Fault => {}
        }
        let assertion = assertion(crash).filter(|_| failure != Some(Failure::HeapCorruption));
        let is_panic = failure == Some(Failure::Panic) || panicked(crash, stack);
        if let Some(class) = exception(crash) {
            titled(Family::Exception, &name::native_type(class))
        } else if let Some(Assertion { expression, .. }) = assertion {
            // Rust's `assert_eq!` does not quote what it compared.
            let is_exact = !matches!(expression, "left == right" | "left != right" | "0" | "false");
            let words = Vec::from_iter(expression.split_whitespace());
            let remark = message.and_then(|it| first_words(it.split_once("` failed: ")?.1));
            let remark = remark.map(|it| format!(": {it}")).unwrap_or_default();
            let title = format!("assertion {}{remark}", words.join(" ").replace(" | ", "|"));
            Self { is_exact, ..titled(Family::Assertion, &title) }
        } else if failure == Some(Failure::Assertion) {
            vague(Family::Assertion, "assertion")
        } else if is_fault(crash) || !is_panic && failure.is_some_and(|it| BAD_MEMORY.contains(&it))
        {
            Self { family: Family::Fault, ..Self::default() }
        } else if let Some((text, is_own)) = message.filter(|_| is_panic).and_then(panic_text) {
            let is_exact = is_own && wording::is_telling(&text);
            let what = if crash.format == "gfortran" { "error" } else { "panic" };
            Self { is_exact, ..titled(Family::Panic, &format!("{what}: {text}")) }
        } else if is_panic && stack.own().next().is_some_and(|(_, it)| it.frame.line.is_some()) {
            vague(Family::Panic, "panic")
        } else if failure == Some(Failure::UncaughtException) {
            vague(Family::Exception, "exception")
        } else {
            Self::default()
        }
    }
}

/// Two long titles may differ only near their ends.
fn bounded(title: &str) -> String {
    match name::shortened(title) {
        start if start == title => title.to_owned(),
        start => format!("{start}… #{}", &blake3::hash(title.as_bytes()).to_hex()[..8]),
    }
}

pub(crate) fn assertion(crash: &Crash) -> Option<Assertion<'_>> {
    let is_thrown = Runtime::of_crash(crash).throws() || exception(crash).is_some();
    Assertion::in_message(crash.message.as_deref().filter(|_| !is_thrown)?)
}

/// The type that native code threw. A crash that an earlier release stored has it in its reason.
pub(crate) fn exception(crash: &Crash) -> Option<&str> {
    let stored = || crash.reason.as_deref()?.strip_prefix("SIGABRT: ");
    crash.exception.as_deref().or_else(|| stored().filter(|_| crash.format == "abort"))
}

fn is_fault(crash: &Crash) -> bool {
    let reason = name::shortened(crash.reason.as_deref().unwrap_or_default()).to_ascii_lowercase();
    let is_nil = crash.message.as_deref().is_some_and(|it| it.contains(" pointer dereference"));
    // Go panics at a division by zero, and says so in a log and in a core alike.
    is_nil || FAULTS.iter().any(|it| reason.contains(it)) && !reason.contains("panic")
}

fn panicked(crash: &Crash, stack: &Stack) -> bool {
    let mut names = stack.calls.iter().filter_map(|call| call.function.as_deref());
    let reasons = ["panic", "fatal error", "Fortran runtime error", "ERROR STOP"];
    crash.reason.as_deref().is_some_and(|reason| reasons.iter().any(|it| reason.starts_with(it)))
        || names.any(|name| PANIC_FUNCTIONS.iter().any(|it| name.contains(it)))
}

/// Also tells whether the words are the program's own.
fn panic_text(message: &str) -> Option<(String, bool)> {
    if let Some((call, _)) = message.strip_prefix("called `").and_then(|it| it.split_once("` on a"))
    {
        return Some((call.to_owned(), false));
    } else if message.starts_with("concurrent map") {
        // Which two accesses met is chance.
        return Some(("concurrent map access".to_owned(), false));
    } else if !LIBRARY_PANICS.iter().any(|it| message.starts_with(it)) {
        return Some((first_words(message)?, true));
    }
    // The libraries go on to say which bound or type was wrong, and that varies.
    let text = message.strip_prefix("runtime error: ").unwrap_or(message);
    Some((first_words(text.split(": ").next()?.split([';', '[']).next()?)?, false))
}

fn first_words(message: &str) -> Option<String> {
    let outline = wording::outline(message);
    let words = Vec::from_iter(outline.split(' ').filter(|it| *it != "|").take(MAX_WORDS));
    Some(words.join(" ")).filter(|it| it.contains(char::is_alphabetic))
}
