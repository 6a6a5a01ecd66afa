//! What a runtime, a sanitizer, a kernel or an exception code says outright.

use crash::Failure::*;
use crash::{Diagnosis, Failure};

use super::{Case, quoted, with};

/// Phrases in lower case, their cause, and the event if the cause's usual words do not fit.
type Rule = (&'static [&'static str], Option<Failure>, &'static str);

/// The first rule that fits wins, so an assertion comes before whatever its expression mentions.
const RULES: &[Rule] = &[
    (&["malloc.c:", "glibc error: malloc"], Some(HeapCorruption), ""),
    (
        &["assertion", "check failed", "assert(", "guarantee(", "kernel bug", "assert failed"],
        Some(Assertion),
        "",
    ),
    (
        &["double free", "double-free", "freed twice"],
        Some(HeapCorruption),
        "Memory was freed twice",
    ),
    (&["use-after-free", "use after free", "modified after being freed"], Some(UseAfterFree), ""),
    (
        &["stack-use-after-"],
        Some(UseAfterFree),
        "A local variable was used after its lifetime had ended",
    ),
    (
        &["free(): invalid pointer", "bad-free", "invalid-free", "being freed was not allocated"],
        Some(HeapCorruption),
        "A pointer that the heap does not know was freed",
    ),
    (
        &[
            "free(): ",
            "malloc(): ",
            "realloc(): ",
            "munmap_chunk(): ",
            "malloc_consolidate(): ",
            "corrupted size vs",
            "corrupted double-linked",
            "heap_corruption",
            "heap corruption",
            "heap_metadata_corruption",
            "scudo error",
            "alloc-dealloc-mismatch",
        ],
        Some(HeapCorruption),
        "",
    ),
    (
        &["stack smashing", "stack corruption detected", "stack_cookie_check", "stack-protector"],
        Some(BufferOverflow),
        "A buffer on the stack was overrun",
    ),
    (
        &[
            "buffer overflow",
            "buffer-overflow",
            "buffer-underflow",
            "-out-of-bounds",
            "range_check_failure",
            "fortify: ",
        ],
        Some(BufferOverflow),
        "",
    ),
    (
        &[
            "stack overflow",
            "stack-overflow",
            "stack_overflow",
            "stack size exceeded",
            "stack guard page",
        ],
        Some(StackOverflow),
        "",
    ),
    (
        &[
            "out of memory",
            "out-of-memory",
            "no_memory",
            "insufficient memory",
            "memory allocation of ",
            "native memory allocation",
            "allocation-size-too-big",
            "0xc0000017",
            "0xe0000008",
        ],
        Some(OutOfMemory),
        "",
    ),
    (&["null pointer", "nil pointer", "null-ptr-deref", "found nil while"], Some(NullPointer), ""),
    (&["nil map"], Some(NullPointer), "A nil map was written to"),
    (
        &["divide by zero", "division by zero", "divide_by_zero", "divisor of zero"],
        Some(DivideByZero),
        "",
    ),
    (&["- deadlock!"], Some(Deadlock), ""),
    (&["concurrent map"], None, "A map was used by two goroutines at once"),
    (&["data race"], None, "Two threads raced for the same memory"),
    (&["uninitialized-value"], None, "A value was used before it was set"),
    (&["memory leaks"], None, "Memory that was never freed was allocated"),
    (&["soft lockup", "hard lockup"], None, "A processor was stuck"),
    (&["pure virtual"], None, PURE_CALL),
    (&["without an active exception"], None, "std::terminate was called with no exception"),
    (&["corrupt_list_entry"], Some(HeapCorruption), "A linked list was found to be corrupt"),
    (&["guard_icall_check"], Some(WildPointer), "A wild function pointer was called"),
    (&["fail_invalid_arg"], None, "The C runtime was given an invalid argument"),
];

/// What a panic's own text must start with, since a program can panic with any words.
const RUNTIME_PANICS: [&str; 5] =
    ["runtime error", "assert", "attempt to ", "assignment to entry", "null pointer dereference"];

pub(super) fn diagnose(case: &Case) -> Option<Diagnosis> {
    let crash = case.crash;
    let is_free_text =
        case.is_panic && !RUNTIME_PANICS.iter().any(|it| case.message.starts_with(it));
    // WinDbg describes every fail-fast as a possible overrun.
    let is_vague = case.message.starts_with("security check failure");
    // Go has one text for a nil pointer and a wild one.
    if case.message.contains("or nil pointer") && super::address::is_wild(case) {
        return None;
    }
    let message = if is_free_text || is_vague { "" } else { &*case.message };
    // The thread that noticed it is not one of those that wait.
    if message.starts_with(ALL_ASLEEP) {
        let summary = "Deadlock: every goroutine waits, and none is left to wake another".into();
        let evidence = "The stacks of the goroutines are in what the program printed as it ended.";
        return Some(Diagnosis { cause: Some(Deadlock), summary, evidence: vec![evidence.into()] });
    }
    let fits = |text: &str| {
        let is_in = |(phrases, ..): &&Rule| phrases.iter().any(|phrase| text.contains(phrase));
        if text.is_empty() { None } else { RULES.iter().find(is_in) }
    };
    let said = |text: &Option<String>| quoted(text.as_deref().unwrap_or_default());
    let of_message = || format!("The message is \"{}\".", said(&crash.message));
    let (&(_, cause, event), evidence) = match (fits(&case.reason), fits(message)) {
        (_, Some(rule)) => (rule, of_message()),
        (Some(rule), None) => (rule, format!("The reason is {}.", said(&crash.reason))),
        _ if case.is_panic => {
            let panic = case.because(Panic);
            return Some(if crash.message.is_some() { with(panic, of_message()) } else { panic });
        }
        _ => return None,
    };
    let diagnosis = match (cause, expression(crash.message.as_deref().unwrap_or_default())) {
        (Some(Assertion), Some(it)) => case.says(cause, &format!("The assertion `{it}` failed")),
        // glibc cannot tell these two apart.
        _ if message.contains("double free or corruption") => {
            case.says(cause, "Memory was freed twice, or the heap was overwritten,")
        }
        (Some(cause), _) if event.is_empty() => case.because(cause),
        _ => case.says(cause, event),
    };
    let diagnosis = with(diagnosis, evidence);
    Some(match cause {
        Some(HeapCorruption) if event.is_empty() => with(diagnosis, DAMAGE_IS_OLDER),
        _ => diagnosis,
    })
}

pub const PURE_CALL: &str = "A pure virtual function was called";
pub const ALL_ASLEEP: &str = "all goroutines are asleep";
pub const DAMAGE_IS_OLDER: &str = "The damage was done earlier, perhaps by other code.";

fn expression(message: &str) -> Option<String> {
    Some(quoted(crash::Assertion::in_message(message)?.expression).replace('`', ""))
}
