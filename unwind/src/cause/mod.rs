//! What a dump's registers and memory tell of why the process died.
//!
//! Only the crashing thread is examined, and each search runs only for the signals that call for it.

mod abort;
mod arm64;
mod assertion;
mod fault;
mod go;
mod handler;
pub(crate) mod imports;
mod itanium;
mod msvc;
mod run_x64;
mod rust;
mod space;
mod terminate;
mod what;
mod x86;

use crash::{Address, Crash, Os};
pub use fault::{Fault, Operation, Target};
pub(crate) use msvc::CODE as MSVC_EXCEPTION;
use native::Cpu;
pub(crate) use space::Space;

use crate::walk::{Protection, Registers, StackFrame};

/// What a dump records outside memory, and [`Crash`] has no place for.
#[derive(Default)]
pub(crate) struct Clues {
    /// Where the crashing thread keeps its thread-local variables.
    pub thread_pointer: Option<u64>,
    /// The parameters of a Windows exception of the C++ runtime.
    pub thrown: Vec<u64>,
    /// The text of a failed check that the reader came upon.
    pub failed_check: Option<String>,
    /// Another process sent the signal.
    pub is_from_outside: bool,
}

/// What the examination found.
#[derive(Default)]
pub struct Findings {
    /// The signal that came first, if a handler raised another.
    pub first_signal: Option<Signal>,
    pub fault: Option<Fault>,
    pub last_words: Option<Words>,
    /// Another process sent the signal.
    pub is_from_outside: bool,
}

pub struct Signal {
    pub reason: String,
    pub address: Option<u64>,
}

/// What the program or its runtime said as it stopped.
pub enum Words {
    /// The text of an assertion, or of a check in the C library.
    Check(String),
    /// Of Rust or Go. The text may be in memory that the dump lacks.
    Panic(Option<String>),
    /// An error of Go's runtime.
    Fatal(String),
    Thrown(Thrown),
    /// The C++ runtime's stand-in for a pure virtual function was called.
    PureCall,
}

/// The C++ exception that the thread was dealing with.
#[derive(Default)]
pub struct Thrown {
    pub kind: Option<TypeName>,
    pub what: Option<What>,
    /// Otherwise only the frames' names can tell whether a `catch` block had it.
    pub is_uncaught: bool,
    /// Absent if only the frames' names can tell.
    pub site: Option<Site>,
}

/// What the program's innermost function did with an uncaught exception.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Site {
    Threw,
    Rethrew,
    /// The exception came up to it, and the frames that threw are gone.
    Received,
}

pub enum TypeName {
    /// Such as `St13runtime_error`.
    Itanium(String),
    /// Such as `.?AVruntime_error@std@@`.
    Msvc(String),
    Plain(String),
}

pub enum What {
    Text(String),
    /// The object may have a `what()`, but only running it would give the text.
    Unfollowed,
}

/// The crashing thread.
#[derive(Clone, Copy)]
pub(crate) struct Scene<'a> {
    pub space: &'a Space<'a>,
    pub registers: Registers,
    pub frames: &'a [StackFrame],
    pub clues: &'a Clues,
    pub map: &'a dyn Fn() -> Vec<Protection>,
}

impl Scene<'_> {
    /// Sets the crash's registers and instruction. `others` are the other threads' registers.
    pub fn examine(
        mut self,
        others: impl Iterator<Item = Registers>,
        crash: &mut Crash,
    ) -> Findings {
        let mut findings =
            Findings { is_from_outside: self.clues.is_from_outside, ..Findings::default() };
        let reason = crash.reason.as_deref().unwrap_or_default();
        let has_aborted = ABORTS.iter().any(|name| reason.contains(name));
        let is_linux = matches!(crash.os, Some(Os::Linux | Os::Android));
        if is_linux && !reason.is_empty() && crash.fault_address.is_none() {
            (self.registers, findings.first_signal) = handler::interrupted(&self, reason);
        }
        let (reason, address) = match &findings.first_signal {
            Some(first) => (&*first.reason, first.address),
            None => (reason, crash.fault_address.map(|address| address.0)),
        };
        if let Some(address) = address.filter(|_| FAULTS.iter().any(|name| reason.contains(name))) {
            let (fault, instruction) = fault::examine(&self, reason, address);
            (findings.fault, crash.instruction) = (Some(fault), instruction);
        }
        if !self.clues.thrown.is_empty() {
            findings.last_words = Some(Words::Thrown(msvc::read(self.space, &self.clues.thrown)));
        } else if has_aborted && findings.first_signal.is_none() {
            let go = is_linux.then(|| go::last_words(&self, others)).flatten();
            (findings.last_words, findings.first_signal) = match go {
                Some((words, signal)) => (Some(words), signal),
                None => (self.last_words(crash.os), None),
            };
        }
        let cpu = self.space.cpu;
        let named = |number| Some((name(cpu, number), Address(self.registers.get(number)?)));
        // An exception record without a context gives the program counter alone.
        let known = if self.sp() == 0 { cpu.pc() } else { 0 }..=cpu.pc();
        crash.registers = known.filter_map(named).collect();
        findings
    }

    fn last_words(&self, os: Option<Os>) -> Option<Words> {
        let is_windows = os == Some(Os::Windows);
        let said = (!is_windows).then(|| abort::message(self)).flatten();
        let check = said.or_else(|| assertion::at_call(self, is_windows));
        let pure = || (!is_windows && terminate::is_pure_call(self)).then_some(Words::PureCall);
        check.map(Words::Check).or_else(|| rust::panic(self)).or_else(pure).or_else(|| {
            if is_windows { msvc::on_stack(self) } else { itanium::current(self) }
                .map(Words::Thrown)
        })
    }

    fn sp(&self) -> u64 {
        self.registers.get(self.space.cpu.sp()).unwrap_or(0)
    }

    /// The addresses of the calls that lead to the end, innermost first.
    fn calls(&self) -> impl Iterator<Item = u64> {
        const NEAR: usize = 32;
        self.frames.iter().take(NEAR).map(|frame| frame.address)
    }
}

/// Reasons for which the program stopped itself.
const ABORTS: [&str; 3] = ["SIGABRT", "FATAL_APP_EXIT", "0x40000015"];
/// Reasons for which one instruction is to blame.
const FAULTS: [&str; 15] = [
    "SIGSEGV",
    "SIGBUS",
    "SIGILL",
    "SIGFPE",
    "SIGTRAP",
    "EXC_BAD_",
    "EXC_ARITHMETIC",
    "EXC_BREAKPOINT",
    "EXCEPTION_ACCESS_VIOLATION",
    "EXCEPTION_IN_PAGE",
    "EXCEPTION_INT_",
    "EXCEPTION_FLT_",
    "EXCEPTION_STACK_OVERFLOW",
    "EXCEPTION_BREAKPOINT",
    "_INSTRUCTION",
];

fn name(cpu: Cpu, register: usize) -> String {
    const X86: [&str; 9] = ["eax", "ecx", "edx", "ebx", "esp", "ebp", "esi", "edi", "eip"];
    const X86_64: [&str; 8] = ["rax", "rdx", "rcx", "rbx", "rsi", "rdi", "rbp", "rsp"];
    match cpu {
        Cpu::X86 => X86[register].to_owned(),
        Cpu::X86_64 if register < 8 => X86_64[register].to_owned(),
        Cpu::X86_64 if register == cpu.pc() => "rip".to_owned(),
        _ if register == cpu.pc() => "pc".to_owned(),
        _ if register == cpu.sp() => "sp".to_owned(),
        Cpu::Arm if Some(register) == cpu.link() => "lr".to_owned(),
        Cpu::Arm64 => format!("x{register}"),
        Cpu::X86_64 | Cpu::Arm => format!("r{register}"),
    }
}
