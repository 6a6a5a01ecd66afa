//! What is left when nothing was said and no address failed: the signal, and who raised it.

use crash::{Diagnosis, Failure};
use unwind::cause::Operation;

use super::phrases::PURE_CALL;
use super::{Case, quoted, with};

const PURE_CALLS: &[&str] = &["__cxa_pure_virtual", "_purecall"];
/// Functions that are called for one kind of failure only.
const REPORTERS: [(&[&str], Failure); 6] = [
    (
        &[
            "malloc_printerr",
            "__malloc_assert",
            "RtlpHeapHandleError",
            "malloc_report",
            "malloc_zone_error",
        ],
        Failure::HeapCorruption,
    ),
    (
        &[
            "__assert*",
            "_assert",
            "_wassert",
            "std::__glibcxx_assert_fail",
            "g_assertion_message*",
            "qt_assert*",
        ],
        Failure::Assertion,
    ),
    (&["__stack_chk_fail*", "__chk_fail", "__report_gsfailure"], Failure::BufferOverflow),
    (
        &["std::__throw_bad_alloc", "alloc::alloc::handle_alloc_error", "std::alloc::rust_oom"],
        Failure::OutOfMemory,
    ),
    (&["core::panicking::*", "std::panicking::*", "runtime.gopanic"], Failure::Panic),
    (
        &["__cxa_throw", "__cxa_rethrow", "_CxxThrowException", "objc_exception_throw"],
        Failure::UncaughtException,
    ),
];

/// The thread was only interrupted, so nothing in its stack is to blame.
pub(super) fn from_outside(case: &Case) -> Option<Diagnosis> {
    let is_sent = case.seen.is_from_outside && case.seen.fault.is_none();
    let signal = case.crash.reason.as_deref().filter(|_| is_sent)?.split(" / ").next()?;
    let place = case.culprit.name().map(|name| format!(" while it was in {name}"));
    let summary =
        format!("Another process sent {signal} to the program{}", place.unwrap_or_default());
    let evidence = "The program did not fail by itself: a watchdog or a person may have ended it.";
    Some(Diagnosis { cause: None, summary, evidence: vec![evidence.to_owned()] })
}

pub(super) fn diagnose(case: &Case) -> Option<Diagnosis> {
    if case.seen.is_pure_call || case.culprit.called_one_of(PURE_CALLS).is_some() {
        let why = "The object was still being constructed, or its destruction had begun.";
        return Some(with(case.says(None, PURE_CALL), why));
    }
    let reported = REPORTERS.iter().find_map(|(names, cause)| {
        let function = case.culprit.called_one_of(names)?;
        Some(with(case.because(*cause), format!("The failure was reported through {function}.")))
    });
    let operation = case.seen.fault.and_then(|fault| fault.operation);
    // Only a fault says that an instruction failed: any process can send the same signal.
    if case.reason_has(&["si_user", "si_tkill", "si_queue"]) || reported.is_some() {
        return reported;
    }
    let reason = quoted(case.crash.reason.as_deref()?);
    let diagnosis = match operation {
        Some(Operation::DivideTooLarge) => {
            case.says(None, "A division overflowed, as the lowest integer by -1 does,")
        }
        Some(Operation::DivideByZero) => {
            return Some(with(case.because(Failure::DivideByZero), "The divisor is zero."));
        }
        Some(Operation::Trap) => with(
            case.says(Failure::IllegalInstruction, "A trap instruction was reached"),
            "Compilers and libraries put one where a check fails, or where code must never run.",
        ),
        _ if case.reason_has(&["intdiv", "fltdiv", "divide error", "i386_div"]) => {
            case.because(Failure::DivideByZero)
        }
        _ if case.reason == "sigfpe"
            || case.reason_has(&["(sigfpe)", "floating point exc", ": fpe"]) =>
        {
            case.says(Failure::DivideByZero, "A number was probably divided by zero")
        }
        _ if case.reason_has(&[
            "sigill",
            "illegal",
            "bad_instruction",
            "invalid opcode",
            "priv_instr",
        ]) =>
        {
            case.because(Failure::IllegalInstruction)
        }
        _ => return None,
    };
    Some(with(diagnosis, format!("The reason is {reason}.")))
}

/// Says what happened, where the report does not say why.
pub(super) fn unexplained(case: &Case) -> Diagnosis {
    let crash = case.crash;
    let reason = crash.reason.as_deref().map(quoted);
    let is_abort = case.reason_has(&["abrt", "abort", "fatal_app_exit"]);
    // A core has the address of every real fault.
    let was_sent = crash.format == "core" || case.reason_has(&["si_tkill", "si_queue"]);
    let event = match &reason {
        Some(reason) if case.reason_has(&["si_user"]) => {
            format!("A process sent {} to the program", reason.split(' ').next().unwrap_or(reason))
        }
        Some(_) if is_abort => "The program aborted".to_owned(),
        Some(reason) if super::access::is_refused(case) && !was_sent => {
            let refused = case.says(None, "An invalid address was used");
            return with(refused, format!("The reason is {reason}, with no address."));
        }
        Some(reason) => format!("The program failed with {reason}"),
        None => "The report gives no reason for the failure".to_owned(),
    };
    let diagnosis = case.says(None, &event);
    match crash.message.as_deref() {
        Some(message) => with(diagnosis, format!("The message is \"{}\".", quoted(message))),
        None if is_abort => with(diagnosis, "The report holds no message that says why."),
        None => diagnosis,
    }
}
