//! What the faulting instruction tried, and what lay at the address.

use native::Cpu;

use super::{Scene, arm64, x86};
use crate::walk::Protection;

/// No system maps memory below this.
const NULL_PAGES: u64 = 0x1_0000;
/// How far below the stack pointer a function probes or keeps data.
const BELOW_STACK: u64 = 0x1_0000;
const LARGEST_FRAME: u64 = 256 << 20;

/// A fault, as far as the dump and the binary explain it.
#[derive(Clone, Debug, Default)]
pub struct Fault {
    pub operation: Option<Operation>,
    /// The address that could not be used, which the system does not always report.
    pub address: Option<u64>,
    /// What the instruction added its offset to.
    pub pointer: Option<u64>,
    pub target: Option<Target>,
    /// The address is in writable memory but for this one high bit.
    pub flipped_bit: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Read,
    Write,
    Call,
    Return,
    DivideByZero,
    /// The quotient did not fit.
    DivideTooLarge,
    /// An instruction whose purpose is to stop the program.
    Trap,
}

/// What lies at an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// The end of the thread's stack.
    StackLimit,
    /// No process can have memory there.
    Impossible,
    Unmapped,
    /// The first bytes after writable memory.
    PastEnd,
    /// Mapped, but closed to any access.
    Guard,
    ReadOnly,
    Writable,
}

pub(super) struct Decoded {
    pub text: String,
    /// In the order in which the processor tries them.
    pub accesses: Vec<Access>,
    pub operation: Option<Operation>,
}

#[derive(Clone, Copy)]
pub(super) struct Access {
    pub operation: Operation,
    pub pointer: Option<u64>,
    pub address: u64,
}

impl Access {
    pub fn at(operation: Operation, address: u64) -> Self {
        Self { operation, pointer: None, address }
    }
}

/// Also gives the instruction's text. `reported` is the address that the system gave.
pub(super) fn examine(scene: &Scene, reason: &str, reported: u64) -> (Fault, Option<String>) {
    let (space, registers) = (scene.space, &scene.registers);
    let decoded = match space.cpu {
        // These stop after their instruction.
        Cpu::X86 | Cpu::X86_64 if reason.contains("SIGTRAP") || reason.contains("EXC_BREAK") => {
            None
        }
        Cpu::X86 => x86::narrow::decode(space, registers),
        Cpu::X86_64 => x86::wide::decode(space, registers),
        Cpu::Arm64 => arm64::decode(space, registers),
        Cpu::Arm => None,
    };
    let (mut text, accesses, operation) = match decoded {
        Some(Decoded { text, accesses, operation }) => (Some(text), accesses, operation),
        None => (None, Vec::new(), None),
    };
    let is_access = ["SEGV", "SIGBUS", "ACCESS", "IN_PAGE"].iter().any(|it| reason.contains(it));
    if !is_access || operation == Some(Operation::Trap) {
        return (Fault { operation, ..Fault::default() }, text);
    }

    // A general protection fault has no address: Linux and macOS report zero, and Windows all ones.
    let is_general = reason.contains("SI_KERNEL") || reason.contains("GPFLT") || reported == !0;
    let is_impossible = |address| space.cpu == Cpu::X86_64 && !is_canonical(address);
    let impossible = accesses.iter().find(|access| is_impossible(access.address));
    let is_data = |access: &&Access| matches!(access.operation, Operation::Read | Operation::Write);
    // A wide access can start on a good page, and ARM64 ignores an address's top byte.
    let covers = |access: &&Access| reported.wrapping_sub(access.address) << 8 >> 8 < 64;
    let access = match impossible {
        Some(access) if is_general || reported == 0 && is_data(&access) => Some(*access),
        _ if is_general && reported == 0 => None,
        _ if registers.get(space.cpu.pc()) == Some(reported) => {
            text = None;
            Some(Access::at(Operation::Call, reported))
        }
        _ => accesses
            .iter()
            .filter(is_data)
            .find(covers)
            .map(|it| Access { address: reported, ..*it }),
    };
    let address = access.map(|access| access.address).or((!is_general).then_some(reported));
    let mut fault = Fault {
        operation: access.map(|access| access.operation),
        pointer: access.and_then(|access| access.pointer),
        address,
        ..Fault::default()
    };
    if let Some(address) = address.filter(|address| *address >= NULL_PAGES) {
        let map = (scene.map)();
        let runs = matches!(fault.operation, Some(Operation::Call | Operation::Return));
        fault.target = match target(&map, address) {
            _ if is_impossible(address) => Some(Target::Impossible),
            _ if !runs && is_stack_limit(scene, &map, address) => Some(Target::StackLimit),
            // gdb leaves a binary's unchanged pages out of a core's map.
            Some(Target::Unmapped | Target::PastEnd) if space.modules.at(address).is_some() => None,
            target => target,
        };
        let is_cure = |bit: &u32| target(&map, address ^ 1 << bit) == Some(Target::Writable);
        let is_nowhere = matches!(fault.target, Some(Target::Impossible | Target::Unmapped));
        // A wrong low bit looks like any bad index.
        fault.flipped_bit = (40..64).filter(|_| is_nowhere).find(is_cure);
    }
    (fault, text)
}

fn is_canonical(address: u64) -> bool {
    matches!(address.cast_signed() >> 47, 0 | -1)
}

fn is_stack_limit(scene: &Scene, map: &[Protection], address: u64) -> bool {
    let sp = scene.sp();
    if address <= sp {
        return sp - address <= BELOW_STACK;
    }
    // A new frame moves the stack pointer off the stack, and faults where it is first used.
    let mut above = map.iter().filter(|it| it.writable && it.addresses.end > sp);
    match above.next() {
        Some(stack) => address < stack.addresses.start && address - sp < LARGEST_FRAME,
        None => map.is_empty() && address - sp < 4096 && scene.space.memory.from(sp).is_none(),
    }
}

/// Unknown without a map.
pub(super) fn target(map: &[Protection], address: u64) -> Option<Target> {
    let find = |address| map.iter().find(|it| it.mapped && it.addresses.contains(&address));
    let is_past_end =
        || address % 4096 < 16 && find(address.wrapping_sub(16)).is_some_and(|it| it.writable);
    (!map.is_empty()).then(|| match find(address) {
        Some(found) if found.writable => Target::Writable,
        Some(found) if found.readable => Target::ReadOnly,
        _ if is_past_end() => Target::PastEnd,
        Some(_) => Target::Guard,
        None => Target::Unmapped,
    })
}
