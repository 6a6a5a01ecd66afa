//! What became of the process: whether it died, hung or went on, and what it threw.

mod around;
mod exceptions;

use crash::{Crash, Kind};

use super::{Found, lines, native};
use crate::pattern::{groups, pattern};
pub use around::Around;

/// The kinds of report that nothing but a death leaves.
const DEATHS: [&str; 11] = [
    "hs_err",
    "hs_err summary",
    "fatal signal",
    "coredump",
    "dmesg",
    "windows-event",
    "event list",
    "event xml",
    "wer",
    "wer xml",
    "abort",
];
/// Lines above a native stack in which the C++ runtime may have named the exception.
const LAST_WORDS_LINES: usize = 25;

pub fn settle(found: &mut Found, around: &Around) {
    // An extract states these itself, and comes back as it was written.
    if found.crash.format == "extract" {
        return;
    }
    found.crash.kind = found.crash.kind.or_else(|| kind(found, around));
    found.crash.exception = found.crash.exception.take().or_else(|| thrown(&found.crash, around));
}

fn kind(found: &Found, around: &Around) -> Option<Kind> {
    let crash = &found.crash;
    let reason = crash.reason.as_deref().unwrap_or_default();
    let died = |is_so: bool| is_so.then_some(Kind::Crash);
    if crash.format == "coredump"
        && around.above(30, pattern!(r"Watchdog timeout \(limit"))
        && reason.contains("ABRT")
    {
        return Some(Kind::Hang);
    }
    if found.kinds.iter().any(|kind| DEATHS.contains(kind)) {
        return Some(Kind::Crash);
    }
    match crash.format.as_str() {
        "java" | "dotnet" | "python" | "node" | "go" | "rust" => exceptions::kind(found, around),
        "kernel" => kernel(reason, around),
        "sanitizer" if reason.contains("Sanitizer") || reason.contains("libFuzzer") => {
            sanitizer(reason, around)
        }
        "apple" | "ips" => apple(crash, around),
        "windbg" => windbg(reason, around),
        "gfortran" => Some(Kind::Crash),
        "tombstone" | "glog" => died(!reason.is_empty()),
        // Windows also shows it the exceptions that a library goes on to handle.
        "python-faulthandler" => {
            died(around.says(pattern!(
                r"Fatal Python error|exception: (?:access violation|stack overflow)"
            )))
        }
        // A runtime may use the signal for itself, as the JVM does.
        "gdb" if around.below(30, pattern!(r"^Continuing\.")) => {
            died(around.below(60, pattern!(r"terminated with signal")))
        }
        "gdb" if around.says(pattern!(r"terminated with signal SIG(?:TRAP|KILL|PIPE)")) => {
            died(!reason.contains("TRAP") || !native::is_waiting(&crash.frames))
        }
        _ => died(is_fatal(reason) || reason.is_empty() && aborts(crash)),
    }
}

fn is_fatal(reason: &str) -> bool {
    pattern!(
        r"SIG(?:SEGV|ABRT|BUS|ILL|FPE|SYS)|EXC_(?:BAD_|CRASH|ARITHMETIC)|0x[ce]\h{7}|EXCEPTION_(?:ACCESS|STACK|I)|^Fatal error"
    )
    .is_match(reason)
}

fn aborts(crash: &Crash) -> bool {
    let mut names = crash.frames.iter().filter_map(|frame| frame.function.as_deref());
    names.any(|name| matches!(name, "abort" | "__GI_abort" | "std::terminate"))
}

fn kernel(reason: &str, around: &Around) -> Option<Kind> {
    if pattern!(r"hung[ _]task|(?i-u:lockup)|detected stall").is_match(reason) {
        Some(Kind::Hang)
    } else if around.says(pattern!(
        r"Kernel panic|Oops|\[#\d+\]|kernel BUG at|(?i-u:unable to handle)|NULL pointer deref"
    )) {
        Some(Kind::Crash)
    } else {
        (reason == "WARNING").then_some(Kind::Handled)
    }
}

/// Leaks, races and undefined behaviour end a program only if it was set up so.
fn sanitizer(reason: &str, around: &Around) -> Option<Kind> {
    let is_end = pattern!(r"==ABORTING|^Exiting$");
    if reason.starts_with("libFuzzer: timeout") {
        Some(Kind::Hang)
    } else if around.says(is_end) || around.below(100, is_end) {
        Some(Kind::Crash)
    } else {
        // A program that was built to recover goes on after the map of its shadow memory.
        let is_error = around.says(pattern!(
            r"ERROR: (?:\w*Address|Memory|Thread|Undefined\w+)Sanitizer|ERROR: libFuzzer"
        ));
        let has_recovered = around.below(100, pattern!(r"Right alloca redzone"))
            && around.below(100, pattern!(r"^={20}"));
        (is_error && !has_recovered).then_some(Kind::Crash)
    }
}

fn apple(crash: &Crash, around: &Around) -> Option<Kind> {
    let has = |regex: &regex::Regex| crash.details.values().any(|value| regex.is_match(value));
    if has(pattern!(r"(?i-u:8badf00d)|\b2343432205\b|Namespace WATCHDOG|^WATCHDOG")) {
        Some(Kind::Hang)
    } else if has(pattern!(r"SIMULATED|NON-FATAL")) {
        None
    } else {
        let is_marked = around.says(pattern!(r"Crashed:"));
        (crash.reason.is_some() || is_marked).then_some(Kind::Crash)
    }
}

fn windbg(reason: &str, around: &Around) -> Option<Kind> {
    let anywhere =
        |regex| around.above(200, regex) || around.says(regex) || around.below(200, regex);
    if reason.contains("WATCHDOG") || anywhere(pattern!(r"^\w+: +APPLICATION_HANG")) {
        Some(Kind::Hang)
    } else if pattern!(r"^[A-Z_]+ \(0x\h{1,3}\)$").is_match(reason)
        || anywhere(pattern!(r"!!! second chance"))
    {
        // The kernel goes on after the bug check of a live dump.
        (!reason.contains("LIVE")).then_some(Kind::Crash)
    } else {
        // The program has not yet had its chance to handle it.
        (is_fatal(reason) && !around.says(pattern!(r"\(first chance\)|^Exception thrown at")))
            .then_some(Kind::Crash)
    }
}

fn thrown(crash: &Crash, around: &Around) -> Option<String> {
    let reason = crash.reason.as_deref().unwrap_or_default();
    let is_class = match crash.format.as_str() {
        "java" | "dotnet" | "python" | "node" => true,
        "wer" | "windows-event" => reason.contains('.'),
        "apple" => {
            !reason.starts_with("EXC_")
                && !reason.starts_with("SIG")
                && !reason.starts_with(|c: char| c.is_ascii_digit())
        }
        _ => false,
    };
    if is_class && !reason.is_empty() {
        // Node puts an error's code after its class.
        let class = reason.split_once(" [").map_or(reason, |(class, _)| class);
        return (!class.contains(' ')).then(|| class.to_owned());
    }
    let may_abort = reason.is_empty()
        || ["ABRT", "EXC_CRASH", "EXC_BREAKPOINT"].iter().any(|it| reason.contains(it));
    if !may_abort || matches!(crash.format.as_str(), "go" | "rust" | "kernel") {
        return None;
    }
    let words = pattern!(
        r"terminate called after throwing an instance of '([^']+)'|uncaught exception '([^']+)', reason",
        r#"|uncaught exception of type (.+?)(?:: |['"]|$|\n)"#
    );
    let above = lines::before(around.before, around.before.len(), LAST_WORDS_LINES).iter().rev();
    let texts = around.own.iter().chain(above).map(|line| line.text.as_str());
    let said =
        crash.message.as_deref().into_iter().chain(texts).find_map(|text| groups(words, text))?;
    said.string(1).or(said.string(2)).or(said.string(3))
}
