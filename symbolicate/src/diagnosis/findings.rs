//! Puts what a dump's memory told into its crash.

use crash::{Address, Crash, Kind, Os, Recorded};
use symbols::type_name;
use unwind::cause::{Findings, Thrown, TypeName, What, Words};

use super::{Seen, culprit, phrases};

/// Gives a dump that records a failure its kind, its message and its diagnosis.
pub fn conclude_dump(crash: &mut Crash, findings: Findings) {
    let Findings { first_signal, fault, last_words, is_from_outside } = findings;
    // A dump of a live process has no reason, or says that it was asked for.
    let is_live = |reason: &str| reason.contains("REQUESTED") || reason.contains("imulated");
    if crash.reason.as_deref().is_none_or(is_live) || crash.is_snapshot {
        return;
    }
    crash.kind.get_or_insert(Kind::Crash);
    let recorded = Recorded::of(crash);
    if let Some(signal) = first_signal {
        (crash.reason, crash.fault_address) = (Some(signal.reason), signal.address.map(Address));
    }
    if let Some(address) = fault.as_ref().and_then(|fault| fault.address) {
        crash.fault_address = Some(Address(address));
    }
    let mut seen = Seen {
        fault: fault.as_ref(),
        is_panic: matches!(last_words, Some(Words::Panic(_))),
        is_pure_call: matches!(last_words, Some(Words::PureCall)),
        is_from_outside,
        site: None,
    };
    if matches!(&last_words, Some(Words::Fatal(text)) if text.contains(phrases::ALL_ASLEEP)) {
        crash.kind = Some(Kind::Hang);
    }
    let mut is_thrown = false;
    let message = match last_words {
        Some(Words::Check(text) | Words::Fatal(text)) => Some(text),
        Some(Words::Panic(text)) => text.or_else(|| lacks(crash, "The panic's text")),
        Some(Words::Thrown(thrown)) if thrown.is_uncaught || culprit::terminates(crash) => {
            (is_thrown, seen.site) = (true, thrown.site);
            read_thrown(crash, thrown)
        }
        _ => None,
    };
    crash.message = crash.message.take().or(message).or_else(|| from_apple(crash));
    if recorded != Recorded::of(crash) {
        crash.recorded = Some(recorded);
    }
    let had_diagnosis = crash.diagnosis.is_some();
    super::conclude(crash, seen);
    let is_open = crash.diagnosis.as_ref().is_some_and(|found| found.cause.is_none());
    if is_thrown && is_open && !had_diagnosis {
        crash.diagnosis = Some(super::exception::nameless(&super::Case::new(crash, seen)));
    }
}

/// Apple's libraries keep their last words for a crash reporter, which Crashpad lists.
fn from_apple(crash: &Crash) -> Option<String> {
    let listed = crash.annotations.get("list_annotations");
    let lines = listed.filter(|_| matches!(crash.os, Some(Os::Macos | Os::Ios)))?.lines();
    let mut lines =
        lines.map(str::trim).filter(|line| !line.is_empty() && !line.starts_with("dyld"));
    let first = lines.next()?;
    Some(if first == "abort() called" { lines.next().unwrap_or(first) } else { first }.to_owned())
}

/// Sets the exception's type, and gives its text.
fn read_thrown(crash: &mut Crash, thrown: Thrown) -> Option<String> {
    let name = thrown.kind.map(|name| match name {
        TypeName::Itanium(name) => type_name::itanium(&name).unwrap_or(name),
        TypeName::Msvc(name) => type_name::msvc(&name).unwrap_or(name),
        TypeName::Plain(name) => name,
    });
    crash.exception = name.or_else(|| lacks(crash, "The exception's type"));
    match thrown.what? {
        What::Text(text) => Some(text),
        What::Unfollowed => {
            let note = "The exception's what() could not be followed, so its message is left out.";
            crash.notes.extend(crash.message.is_none().then(|| note.to_owned()));
            None
        }
    }
}

fn lacks(crash: &mut Crash, what: &str) -> Option<String> {
    crash.notes.push(format!("{what} is neither in the dump nor in a binary that is at hand."));
    None
}
