//! Minidumps and cores: each is read into a [`Process`], whose threads are then walked.

mod core;
mod minidump;
mod stacks;

use crash::{Crash, Module};

pub use self::core::is_core;
pub use self::minidump::is_minidump;
pub use stacks::unwind;

use crate::Error;
use crate::names::{MAX_MODULE_BYTES, cut};
use crate::unwind::{Cpu, Memory, Protections, Registers, StackFrame};

const MAX_THREADS: usize = 50_000;
const MAX_MODULES: usize = 20_000;

/// A process as it was when it was dumped.
pub struct Process<'a> {
    /// Everything but the stacks.
    pub crash: Crash,
    pub is_cut_off: bool,
    /// The crashing thread comes first.
    threads: Vec<ThreadState>,
    machine: Machine<'a>,
    unloaded: Vec<Module>,
}

struct ThreadState {
    id: u64,
    name: Option<String>,
    registers: Option<Registers>,
}

enum Machine<'a> {
    Known {
        cpu: Cpu,
        memory: Memory<'a>,
        protections: Protections<'a>,
    },
    /// The bytes of a minidump from a processor that only minidump-processor can walk.
    Other(&'a [u8]),
}

/// The frames of one thread, before they have names.
type Stack = Vec<StackFrame>;

pub fn read(bytes: &[u8]) -> Result<Process<'_>, Error> {
    let mut process = if is_minidump(bytes) { minidump::read(bytes) } else { core::read(bytes) }?;
    if process.threads.len() > MAX_THREADS || process.crash.modules.len() > MAX_MODULES {
        let limits = format!("more than {MAX_THREADS} threads or {MAX_MODULES} modules");
        return Err(Error::Unsupported(format!("the dump has {limits}")));
    }
    let modules = process.crash.modules.iter_mut().chain(&mut process.unloaded);
    for module in modules.filter(|module| module.name.len() > MAX_MODULE_BYTES) {
        module.name = cut(&*module.name, MAX_MODULE_BYTES).into();
    }
    Ok(process)
}
