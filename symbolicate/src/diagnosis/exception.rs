//! Exceptions, whose type tells more than their message does.

use crash::{Crash, Diagnosis, Failure, Kind};
use unwind::cause::Site;

use super::{Case, quoted, with};

/// A type without its package, and words that its message must have.
const CAUSES: [(&str, &str, Failure); 23] = [
    ("NullPointerException", "", Failure::NullPointer),
    ("KotlinNullPointerException", "", Failure::NullPointer),
    ("NullReferenceException", "", Failure::NullPointer),
    ("TypeError", " of null", Failure::NullPointer),
    ("TypeError", " of undefined", Failure::NullPointer),
    ("AttributeError", "'nonetype' object", Failure::NullPointer),
    ("AccessViolationException", "", Failure::WildPointer),
    ("StackOverflowError", "", Failure::StackOverflow),
    ("StackOverflowException", "", Failure::StackOverflow),
    ("RecursionError", "", Failure::StackOverflow),
    ("RangeError", "call stack size", Failure::StackOverflow),
    ("OutOfMemoryError", "", Failure::OutOfMemory),
    ("OutOfDirectMemoryError", "", Failure::OutOfMemory),
    ("OutOfMemoryException", "", Failure::OutOfMemory),
    ("MemoryError", "", Failure::OutOfMemory),
    ("bad_alloc", "", Failure::OutOfMemory),
    ("AssertionError", "", Failure::Assertion),
    ("AssertionFailedError", "", Failure::Assertion),
    ("NSInternalInconsistencyException", "", Failure::Assertion),
    ("ArithmeticException", "by zero", Failure::DivideByZero),
    ("DivideByZeroException", "", Failure::DivideByZero),
    ("ZeroDivisionError", "", Failure::DivideByZero),
    ("NSMallocException", "", Failure::OutOfMemory),
];

pub fn is_managed(crash: &Crash) -> bool {
    matches!(&*crash.format, "java" | "dotnet" | "python" | "node")
}

/// The type of an exception, in the formats that give it as the reason or a part of it.
pub fn in_reason(crash: &Crash) -> Option<&str> {
    let reason = crash.reason.as_deref().filter(|_| crash.kind != Some(Kind::Hang))?;
    let name = match &*crash.format {
        "abort" => return reason.strip_prefix("SIGABRT: "),
        "apple" | "ips" | "wer" if reason.ends_with("Exception") => reason,
        _ if is_managed(crash) => reason.split(" [").next()?,
        _ => return None,
    };
    (!name.contains(' ')).then_some(name)
}

/// The type in the last words of a C++ runtime, which other reports quote.
pub fn in_message(crash: &Crash) -> Option<&str> {
    let message = crash.message.as_deref().filter(|_| !is_managed(crash))?;
    let forms = [("uncaught exception of type ", ": "), ("throwing an instance of '", "'")];
    let name = |(before, after)| message.split_once(before)?.1.lines().next()?.split(after).next();
    forms.into_iter().find_map(name)
}

pub(super) fn diagnose(case: &Case) -> Option<Diagnosis> {
    let crash = case.crash;
    let Some(name) = crash.exception.as_deref() else {
        let is_thrown =
            case.reason_has(&["c++ exception", "e06d7363", ".net exception", "nsexception"]);
        return is_thrown.then(|| nameless(case));
    };
    let class = name.rsplit(['.', ':']).next().unwrap_or(name);
    let known = CAUSES.iter().find(|(it, words, _)| *it == class && case.message.contains(words));
    // Only a runtime that logs exceptions can go on after one.
    let kind = crash.kind.or((!is_managed(crash)).then_some(Kind::Crash));
    let (cause, outcome) = match kind {
        Some(Kind::Crash) => (Some(Failure::UncaughtException), " and not caught"),
        Some(Kind::Handled) => (None, ", and the program logged it and went on"),
        _ => (None, ""),
    };
    let (summary, lost) = thrown(case, &quoted(name), outcome);
    let said = crash.message.as_deref().map(|it| format!("Its message is \"{}\".", quoted(it)));
    let outermost = crash.causes.last().and_then(|cause| cause.reason.as_deref());
    let wrapped = outermost.map(|outer| format!("It led to {}.", quoted(outer)));
    let evidence = [said, wrapped, lost].into_iter().flatten().collect();
    Some(Diagnosis { cause: known.map(|(.., cause)| *cause).or(cause), summary, evidence })
}

/// The summary, and a sentence if the place in it is not where the exception began.
fn thrown(case: &Case, name: &str, outcome: &str) -> (String, Option<String>) {
    let within = case.culprit.within();
    match case.seen.site.or_else(|| case.culprit.site()) {
        None | Some(Site::Threw) => (format!("{name} was thrown{within}{outcome}"), None),
        Some(Site::Rethrew) => (
            format!("{name} was rethrown{within}{outcome}"),
            Some("The stack no longer shows where it was first thrown.".to_owned()),
        ),
        Some(Site::Received) => (
            format!("{name} ended the program{within}"),
            Some(
                "The stack no longer shows where it was thrown: it had been unwound, as it is up \
                 to a noexcept function."
                    .to_owned(),
            ),
        ),
    }
}

/// Spells the standard strings in a C++ type as programs do.
pub fn as_written(mut name: String) -> String {
    if !name.contains("basic_string<") {
        return name;
    }
    for inner in ["__cxx11::", "__1::", "__ndk1::"] {
        name = name.replace(&format!("std::{inner}"), "std::");
    }
    name = name.replace(", ", ",").replace(" >", ">");
    for (unit, short) in [("char", "std::string"), ("wchar_t", "std::wstring")] {
        let long =
            format!("std::basic_string<{unit},std::char_traits<{unit}>,std::allocator<{unit}>>");
        name = name.replace(&long, short);
    }
    name.replace(',', ", ")
}

/// For an uncaught exception whose type is unknown.
pub(super) fn nameless(case: &Case) -> Diagnosis {
    let (summary, lost) = thrown(case, "An exception", " and not caught");
    let evidence = Vec::from_iter(lost);
    let diagnosis = Diagnosis { cause: Some(Failure::UncaughtException), summary, evidence };
    match case.crash.message.as_deref() {
        Some(message) => with(diagnosis, format!("Its message is \"{}\".", quoted(message))),
        None => with(diagnosis, "The report does not give its type."),
    }
}
