//! Says in one sentence why a process failed, and what that rests on. Nothing here does I/O.
//!
//! The surest source speaks first: an exception's type, then what a runtime or a checker said,
//! then the faulting instruction and its address, then the functions that reported the failure.

mod access;
mod address;
mod culprit;
mod exception;
mod findings;
mod phrases;
mod scope;
mod signal;

use crash::{Crash, Diagnosis, Failure, Kind};
pub use findings::conclude_dump;
use unwind::cause::{Fault, Site};

use self::culprit::Culprit;

/// Enough of a message for the words that tell its kind.
const MESSAGE_BYTES: usize = 600;

/// Gives a logged crash its diagnosis, unless it has one.
pub fn conclude_log(crash: &mut Crash) {
    conclude(crash, Seen::default());
}

/// What only a dump's memory tells.
#[derive(Clone, Copy, Default)]
struct Seen<'a> {
    fault: Option<&'a Fault>,
    site: Option<Site>,
    is_panic: bool,
    is_pure_call: bool,
    is_from_outside: bool,
}

fn conclude(crash: &mut Crash, seen: Seen) {
    if crash.exception.is_none() {
        let named = exception::in_reason(crash).or_else(|| exception::in_message(crash));
        crash.exception = named.map(String::from);
    }
    crash.exception = crash.exception.take().map(exception::as_written);
    let earlier = crash.diagnosis.as_ref();
    if !crash.is_snapshot && earlier.is_none_or(|earlier| earlier.summary.is_empty()) {
        crash.diagnosis = Some(diagnose(&Case::new(crash, seen)));
    }
}

/// A crash, prepared for the rules.
struct Case<'a> {
    crash: &'a Crash,
    seen: Seen<'a>,
    is_panic: bool,
    /// In lower case, like `message`.
    reason: String,
    message: String,
    culprit: Culprit<'a>,
}

impl<'a> Case<'a> {
    fn new(crash: &'a Crash, seen: Seen<'a>) -> Self {
        let lower = |text: &Option<String>| {
            let text = text.as_deref().unwrap_or_default();
            text[..text.floor_char_boundary(MESSAGE_BYTES)].to_ascii_lowercase()
        };
        let (reason, message) = (lower(&crash.reason), lower(&crash.message));
        let is_panic = seen.is_panic || reason.starts_with("panic");
        Self { crash, seen, is_panic, reason, message, culprit: Culprit::of(crash, is_panic) }
    }

    fn reason_has(&self, any: &[&str]) -> bool {
        any.iter().any(|part| self.reason.contains(part))
    }

    /// `event` is a sentence that the place can follow.
    fn says(&self, cause: impl Into<Option<Failure>>, event: &str) -> Diagnosis {
        let summary = format!("{event}{}", self.culprit.within());
        Diagnosis { cause: cause.into(), summary, evidence: Vec::new() }
    }

    /// The usual words for a cause.
    fn because(&self, cause: Failure) -> Diagnosis {
        self.says(
            cause,
            match cause {
                Failure::NullPointer => "A null pointer was used",
                Failure::WildPointer => "A wild pointer was used",
                Failure::UseAfterFree => "Memory was used after it was freed",
                Failure::HeapCorruption => "The heap was found to be corrupt",
                Failure::StackOverflow => "The stack overflowed",
                Failure::OutOfMemory => "Memory ran out",
                Failure::Assertion => "An assertion failed",
                Failure::UncaughtException => "An exception was thrown and not caught",
                Failure::DivideByZero => "A number was divided by zero",
                Failure::IllegalInstruction => "An illegal instruction was reached",
                Failure::Deadlock => "The program was deadlocked",
                Failure::BufferOverflow => "A buffer was overrun",
                Failure::Panic => "The program panicked",
            },
        )
    }
}

fn diagnose(case: &Case) -> Diagnosis {
    let crash = case.crash;
    let mut diagnosis = exception::diagnose(case)
        .or_else(|| phrases::diagnose(case))
        .or_else(|| signal::from_outside(case))
        .or_else(|| access::diagnose(case))
        .or_else(|| signal::diagnose(case))
        .unwrap_or_else(|| match crash.kind {
            Some(Kind::Hang) => case.says(None, "The program stopped responding"),
            _ => signal::unexplained(case),
        });
    // An extract names the cause that was found while the memory was at hand.
    let named = crash.diagnosis.as_ref().and_then(|named| named.cause);
    if let Some(cause) = named.filter(|cause| Some(*cause) != diagnosis.cause) {
        let evidence = "The dump showed this where the extract was made.";
        diagnosis = with(case.because(cause), evidence);
    }
    if let Some(first) = crash.recorded.as_ref().filter(|it| it.reason != crash.reason) {
        let last = first.reason.as_deref().unwrap_or("another signal");
        diagnosis.evidence.push(format!("A handler caught the fault and then raised {last}."));
    }
    diagnosis.evidence.extend(case.culprit.evidence());
    diagnosis.evidence.extend(case.culprit.script());
    diagnosis
}

fn with(mut diagnosis: Diagnosis, evidence: impl Into<String>) -> Diagnosis {
    diagnosis.evidence.push(evidence.into());
    diagnosis
}

/// The start of a text, fit to stand inside a sentence.
fn quoted(text: &str) -> String {
    const BYTES: usize = 200;
    let line = text.trim().lines().next().unwrap_or_default().trim_end_matches('.');
    let end = line.floor_char_boundary(BYTES);
    format!("{}{}", &line[..end], if end < line.len() { "…" } else { "" })
}

#[cfg(test)]
mod tests {
    use crash::Frame;

    use super::*;

    fn concluded(change: impl FnOnce(&mut Crash)) -> Option<Diagnosis> {
        let (format, reason) = ("java".to_owned(), Some("shop.Gone".to_owned()));
        let frames = vec![Frame::named("java.util.List.get"), Frame::named("shop.Cart.add")];
        let mut crash = Crash { format, reason, frames, ..Crash::default() };
        change(&mut crash);
        conclude_log(&mut crash);
        crash.diagnosis
    }

    #[test]
    fn only_an_exception_that_ended_the_process_is_called_uncaught() {
        for (kind, cause, end) in [
            (Some(Kind::Crash), Some(Failure::UncaughtException), " and not caught"),
            (Some(Kind::Handled), None, ", and the program logged it and went on"),
            (None, None, ""),
        ] {
            let Diagnosis { cause: found, summary, .. } = concluded(|it| it.kind = kind).unwrap();
            assert_eq!(
                (found, summary),
                (cause, format!("shop.Gone was thrown in shop.Cart.add{end}"))
            );
        }
    }

    #[test]
    fn a_snapshot_gets_none_and_a_hang_keeps_its_own() {
        assert_eq!(concluded(|crash| crash.is_snapshot = true), None);
        let own = Some(Diagnosis { summary: "Two threads wait".into(), ..Diagnosis::default() });
        assert_eq!(concluded(|crash| crash.diagnosis = own.clone()), own);
    }
}
