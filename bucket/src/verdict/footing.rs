//! How far the frames that decide a crash's bucket can be relied on.

use std::collections::BTreeSet;

use crash::{Crash, Module, Release, Trust};

use crate::call::{Call, Site};
use crate::fingerprint::Findings;
use crate::rules::Rules;
use crate::runtime::Runtime;
use crate::signature::is_told_by_its_words;
use crate::stack::{Standing, is_guess};
use crate::subject::{Scheme, Subject};

/// This many equal offsets are no chance, even if a scan found them.
const SCANNED_OFFSETS: usize = 3;

/// What a verdict rests on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Footing {
    /// The program's own functions. These modules' symbols were picked by name alone.
    Names { unconfirmed: Vec<String> },
    /// Places in one build of the program, which lacks the symbols of these modules.
    Offsets { unnamed: Vec<String> },
    /// Too little. Both are sentences.
    Weak { why: String, send: String },
}

const WHOLE_REPORT: &str = "Send the complete dump, or the log with the whole stack trace.";

impl Footing {
    /// `crash` has the labels that it is shown with.
    pub fn of(crash: &Crash, rules: &Rules) -> Self {
        let subject = Subject::new(crash, Scheme::Current);
        let crash = &*subject.crash;
        let Findings { stack, cause, signature, forced, .. } = Findings::new(&subject, rules);
        let is_own = |at: &&usize| stack.standings[**at] == Standing::Own;
        let own = Vec::from_iter(signature.frames.iter().filter(is_own).copied());
        let calls = || own.iter().map(|&at| &stack.calls[at]);
        let top = match own.iter().min() {
            _ if forced.is_some() => return Self::Names { unconfirmed: Vec::new() },
            None if signature.frames.is_empty() => {
                return Self::weak("The report has no stack.", WHOLE_REPORT);
            }
            None => {
                return Self::weak("None of the frames is the program's own.", &what_helps(crash));
            }
            Some(&top) => top,
        };
        let in_ctypes = |it: Option<&str>| it.is_some_and(|it| it.contains("_ctypes"));
        let Call { module: library, path, .. } = &stack.calls[top];
        if in_ctypes(library.as_deref()) || in_ctypes(path.as_deref()) {
            let send = "Send the core, or the trace that Python's faulthandler prints.";
            return Self::weak("It failed inside ctypes, and the Python frames are missing.", send);
        }
        let is_unnamed = |call: &&Call| call.function.is_none() && !call.runtime.throws();
        let unnamed = Vec::from_iter(calls().filter(is_unnamed));
        // An assertion's own words say where it is, whoever called.
        let is_told = is_told_by_its_words(&cause, &stack);
        let goes_on = is_told || stack.is_complete || top + 1 < stack.calls.len();
        if !goes_on && stack.calls[top].runtime == Runtime::Native {
            let why = "The stack ends at the program's first frame, so its caller is unknown.";
            return Self::weak(why, &what_helps(crash));
        }
        if unnamed.is_empty() {
            return match own.iter().any(|&at| is_guess(&stack.calls[at..])) {
                true => Self::weak("The program's frames are only a guess.", &what_helps(crash)),
                false => Self::of_names(crash, calls()),
            };
        }
        let is_in_own_build = |call: &&Call| {
            matches!(call.site(), Some(Site::Offset(..)))
                && module(crash, call).is_some_and(|it| it.has_id() && !it.is_from_system())
        };
        let is_scanned = stack.calls[top].frame.trust == Some(Trust::Scan);
        // Go's runtime is part of the program, and raises the signal for every panic in one place.
        let aborts_itself =
            top == 0 && crash.recorded_reason().is_some_and(|it| it.contains("ABRT"));
        if !unnamed.iter().all(is_in_own_build)
            || (is_scanned || aborts_itself) && own.len() < SCANNED_OFFSETS
        {
            return Self::weak("The frames that matter have no names.", &what_helps(crash));
        }
        Self::Offsets { unnamed: names(unnamed.into_iter()) }
    }

    /// For a crash whose frames are only in an archive.
    pub fn of_archived(is_provisional: bool) -> Self {
        match is_provisional {
            true => Self::weak("The frames that matter have no names.", "Send the file again."),
            false => Self::Names { unconfirmed: Vec::new() },
        }
    }

    fn of_names<'a>(crash: &Crash, calls: impl Iterator<Item = &'a Call<'a>>) -> Self {
        let (own, mut unconfirmed) = (Release::new(None, crash.version.as_deref()), Vec::new());
        for call in calls.filter(|call| call.frame.matched_by_name) {
            let sent_as = module(crash, call).and_then(|it| it.symbols_version.as_deref());
            let (symbols, name) = (Release::new(None, sent_as), names([call].into_iter()).concat());
            if symbols.contradicts(&own) {
                return Self::weak(
                    &format!("The frames were named from version {symbols}, and this is {own}."),
                    &format!("Send the symbols of {name} for version {own}."),
                );
            } else if symbols.is_unknown() || own.is_unknown() {
                unconfirmed.push(call);
            }
        }
        Self::Names { unconfirmed: names(unconfirmed.into_iter()) }
    }

    fn weak(why: &str, send: &str) -> Self {
        Self::Weak { why: why.to_owned(), send: send.to_owned() }
    }
}

fn module<'a>(crash: &'a Crash, call: &Call) -> Option<&'a Module> {
    let name = call.frame.module.as_deref()?;
    crash.modules.iter().find(|module| module.name.eq_ignore_ascii_case(name))
}

/// Those of their modules, each once.
fn names<'a>(calls: impl Iterator<Item = &'a Call<'a>>) -> Vec<String> {
    let names = BTreeSet::from_iter(calls.filter_map(|call| call.frame.module.as_deref()));
    names.into_iter().map(Into::into).collect()
}

fn what_helps(crash: &Crash) -> String {
    let missing = crash.missing_symbols.iter().filter(|it| it.crashing_thread);
    let missing = Vec::from_iter(missing.map(|it| &*it.module));
    match missing.is_empty() {
        _ if crash.is_cut_off => "The dump is cut off. Send the whole file.".to_owned(),
        true => WHOLE_REPORT.to_owned(),
        false => format!("Send the symbols of {}.", missing.join(", ")),
    }
}
