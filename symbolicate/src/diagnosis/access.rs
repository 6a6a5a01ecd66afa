//! Faults in the use of memory.

use crash::{Address, Diagnosis, Failure};
use unwind::cause::{Fault, Operation, Target};

use super::address::{self, NULL_PAGES, Poison};
use super::phrases::DAMAGE_IS_OLDER;
use super::{Case, with};

const REASONS: [&str; 11] = [
    "segv",
    "segmentation",
    "sigbus",
    "access_violation",
    "access violation",
    "0xc0000005",
    "bad_access",
    "paging request",
    "page fault",
    "general protection",
    "in_page",
];
/// These follow the heap's own links, which only damage makes wrong.
#[rustfmt::skip]
const ALLOCATOR: &[&str] = &[
    "_int_malloc", "_int_free*", "_int_realloc", "malloc_consolidate", "unlink_chunk",
    "tcache_get*", "RtlpAllocateHeap*", "RtlpFreeHeap*", "RtlpLowFragHeap*",
    "RtlpCoalesceFreeBlocks",
];
/// A stack without its registers is taken to have overflowed if one function fills this much of it.
const RECURRENCES: usize = 30;

pub(super) fn is_refused(case: &Case) -> bool {
    case.reason_has(&REASONS)
}

pub(super) fn diagnose(case: &Case) -> Option<Diagnosis> {
    let unknown = Fault::default();
    let fault = case.seen.fault.unwrap_or(&unknown);
    if !is_refused(case) || fault.operation == Some(Operation::Trap) {
        return None;
    }
    let operation = fault.operation.or_else(|| {
        let named =
            [("_write", Operation::Write), ("_read", Operation::Read), ("_exec", Operation::Call)];
        let logged = case.crash.details.get("Access").map(|it| it.to_ascii_lowercase());
        let is_named =
            |name: &str| case.reason.contains(name) || logged.as_deref() == name.get(1..);
        named.into_iter().find(|(name, _)| is_named(name)).map(|(_, it)| it)
    });
    let Some(address) = address::of(case) else { return without_address(case) };
    let mut diagnosis = explain(case, fault, operation, address);
    let verb = match operation {
        Some(Operation::Read) => "read from",
        Some(Operation::Write) => "write to",
        Some(Operation::Call) => "run code at",
        Some(Operation::Return) => "return to",
        _ => "use",
    };
    let there = match fault.target {
        Some(Target::StackLimit) => ", which is past the end of its stack",
        Some(Target::Impossible) => ", where no process can have memory",
        Some(Target::Unmapped) => ", where nothing is mapped",
        Some(Target::PastEnd) => ", which is just past the end of writable memory",
        Some(Target::Guard) => ", which is in a page that is closed to all access",
        Some(Target::ReadOnly | Target::Writable) if operation == Some(Operation::Call) => {
            ", which holds data"
        }
        Some(Target::ReadOnly) if operation == Some(Operation::Write) => ", which is read-only",
        _ => "",
    };
    let tried = format!("The thread tried to {verb} {}{there}.", Address(address));
    diagnosis.evidence.insert(0, tried);
    diagnosis.evidence.extend(fault.flipped_bit.map(|bit| {
        format!("With bit {bit} flipped the address is good, so faulty hardware is possible.")
    }));
    Some(diagnosis)
}

fn explain(case: &Case, fault: &Fault, operation: Option<Operation>, address: u64) -> Diagnosis {
    let did = |cause: Option<Failure>, deed: &str| {
        let summary = format!("{} {deed}", case.culprit.subject());
        Diagnosis { cause, summary, evidence: Vec::new() }
    };
    let used = |cause: Option<Failure>, pointer: &str| match operation {
        Some(Operation::Read) => did(cause, &format!("read through a {pointer}")),
        Some(Operation::Write) => did(cause, &format!("wrote through a {pointer}")),
        Some(Operation::Call) => did(cause, &format!("called a {pointer}")),
        _ => case.says(cause, &format!("A {pointer} was used")),
    };
    if fault.target == Some(Target::StackLimit) {
        return case.because(Failure::StackOverflow);
    }
    if operation == Some(Operation::Return) {
        return case.says(Failure::BufferOverflow, "The return address was overwritten");
    }
    if let Some(function) = case.culprit.called_one_of(ALLOCATOR) {
        let inside = format!("The fault is inside the allocator, in {function}.");
        return with(with(case.because(Failure::HeapCorruption), inside), DAMAGE_IS_OLDER);
    }
    // A large array reaches far past null, and a field before null wraps around.
    let is_near_null = address.cast_signed().unsigned_abs() < 1 << 28;
    if address < NULL_PAGES || fault.pointer == Some(0) && is_near_null {
        let null = used(Some(Failure::NullPointer), "null pointer");
        return match (fault.pointer, address) {
            (Some(0), 1..NULL_PAGES) => with(null, format!("That is {address} bytes past null.")),
            _ => null,
        };
    }
    if case.reason_has(&["bus_adraln", "_align"]) {
        return used(None, "misaligned pointer");
    }
    if case.reason_has(&["bus_adrerr", "bus_objerr", "in_page"]) {
        let gone = case.says(None, "Mapped memory was unavailable");
        return with(gone, "The file behind it may have shrunk, or its disk be full or gone.");
    }
    let wild = || used(Some(Failure::WildPointer), "wild pointer");
    match (address::poison(address), fault.target) {
        (Some(Poison::Freed), _) => with(
            used(Some(Failure::UseAfterFree), "pointer from freed memory"),
            "Allocators fill freed memory with that pattern.",
        ),
        (Some(Poison::NeverSet), _) => with(
            used(Some(Failure::WildPointer), "pointer that was never set"),
            "Debug builds fill new memory with that pattern.",
        ),
        _ if address::is_text(address) => {
            with(wild(), "The address reads as text, so a string may have overwritten the pointer.")
        }
        _ if case.reason_has(&["segv_mte"]) => used(None, "pointer with the wrong tag"),
        (_, Some(Target::ReadOnly)) if operation != Some(Operation::Call) => {
            did(Some(Failure::WildPointer), "wrote to read-only memory")
        }
        _ if case.seen.fault.is_none() => recursion(case).unwrap_or_else(wild),
        _ => wild(),
    }
}

fn without_address(case: &Case) -> Option<Diagnosis> {
    if !address::is_general(case) {
        return recursion(case).filter(|_| case.seen.fault.is_none());
    }
    let general = "The processor raised a general protection fault, which has no address.";
    if case.crash.instruction.as_deref().is_some_and(|it| it.contains("mova") || it.contains("dqa"))
    {
        return Some(with(case.says(None, "A misaligned pointer was used"), general));
    }
    let is_overwritten = |value: &Address| {
        address::is_text(value.0) || value.0 >> 48 != 0 && address::poison(value.0).is_some()
    };
    let is_suspect = case.crash.registers.values().any(is_overwritten);
    if case.crash.instruction.is_some() {
        return Some(with(case.says(None, "The processor refused an instruction"), general));
    }
    let diagnosis = match is_suspect {
        true => with(
            with(case.says(Failure::WildPointer, "A wild pointer was probably used"), general),
            "A register holds text or a fill pattern.",
        ),
        false => with(case.says(None, "An invalid address was probably used"), general),
    };
    let ask = "To learn the address, give the binary itself as symbols: a debug file has no code.";
    Some(if case.seen.fault.is_some() { with(diagnosis, ask) } else { diagnosis })
}

fn recursion(case: &Case) -> Option<Diagnosis> {
    let frames = case.culprit.frames;
    let place = |at: usize| (&frames[at].function, frames[at].offset, frames[at].line);
    let count = |at| (0..frames.len()).filter(|other| place(*other) == place(at)).count();
    let known = (0..frames.len().min(8)).filter(|at| place(*at) != (&None, None, None));
    let most = known.map(count).max().filter(|most| *most >= RECURRENCES)?;
    let overflow = case.says(Failure::StackOverflow, "The stack probably overflowed");
    Some(with(overflow, format!("One call recurs {most} times at the top of the stack.")))
}
