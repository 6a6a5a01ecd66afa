//! Minidumps and cores: each is read into a [`Process`], whose threads are then walked.

mod command;
mod core;
mod floats;
mod minidump;
mod stacks;

use crash::identity::Circumstances;
use crash::{Crash, Module, ReadError};
pub(crate) use floats::Floats;
use native::names::{MAX_MODULE_BYTES, cut};
use native::{Cpu, is_elf_core};
pub use stacks::{Stack, Unwound};

pub(crate) use self::core::signal_reason;
use self::minidump::is_minidump;
use crate::hang::Stop;
use crate::walk::{Memory, Protections, Registers};

const MAX_THREADS: usize = 50_000;
const MAX_MODULES: usize = 20_000;

/// A process as it was when it was dumped.
pub struct Process<'a> {
    /// Everything but the stacks.
    pub crash: Crash,
    /// What else tells this death from others.
    pub circumstances: Circumstances,
    /// The dump lacks part of what it announces.
    pub is_cut_off: bool,
    /// The crashing thread comes first.
    threads: Vec<ThreadState>,
    stop: Stop,
    machine: Machine<'a>,
    unloaded: Vec<Module>,
    floats: Option<Floats>,
    clues: crate::cause::Clues,
}

pub(crate) struct ThreadState {
    pub id: u64,
    pub name: Option<String>,
    pub registers: Option<Registers>,
    /// Where its thread-local variables are. Only 64-bit cores tell.
    pub thread_pointer: Option<u64>,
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

/// Whether these are the first bytes of a minidump or a core.
pub fn is_dump(head: &[u8]) -> bool {
    is_minidump(head) || is_elf_core(head)
}

/// Reads a minidump or a core, without walking its stacks.
pub fn read(bytes: &[u8]) -> Result<Process<'_>, ReadError> {
    let mut process = if is_minidump(bytes) { minidump::read(bytes) } else { core::read(bytes) }?;
    if process.threads.len() > MAX_THREADS || process.crash.modules.len() > MAX_MODULES {
        let limits = format!("more than {MAX_THREADS} threads or {MAX_MODULES} modules");
        return Err(ReadError::Unsupported(format!("the dump has {limits}")));
    }
    let modules = process.crash.modules.iter_mut().chain(&mut process.unloaded);
    for module in modules.filter(|module| module.name.len() > MAX_MODULE_BYTES) {
        module.name = cut(&*module.name, MAX_MODULE_BYTES).into();
    }
    Ok(process)
}
