//! What Linux records in a core's notes: threads, the signal, and mapped files.

use std::ops::Range;

use crash::{Address, Crash};
use minidump::CrashReason;
use minidump::format::{MINIDUMP_EXCEPTION, MINIDUMP_EXCEPTION_STREAM};
use native::Cpu;
use native::bytes::{c_string, u16_at, u32_at, word_at};
use object::elf::{
    ELF_NOTE_CORE, NT_ARM_TLS, NT_AUXV, NT_FILE, NT_PRPSINFO, NT_PRSTATUS, NT_SIGINFO,
};

use super::elf::Note;
use crate::dump::{MAX_THREADS, ThreadState, command};
use crate::hang::Stop;
use crate::walk::{Memory, Registers};

/// Keys in the auxiliary vector.
const AT_PHDR: u64 = 3;
const AT_SYSINFO_EHDR: u64 = 33;

pub struct Mapping<'a> {
    pub addresses: Range<u64>,
    pub starts_file: bool,
    pub path: &'a [u8],
}

pub struct Notes<'a> {
    cpu: Cpu,
    /// The thread that took the signal comes first.
    pub threads: Vec<ThreadState>,
    pub mappings: Vec<Mapping<'a>>,
    signal: u16,
    signal_info: &'a [u8],
    process_info: &'a [u8],
    auxiliary: &'a [u8],
}

impl<'a> Notes<'a> {
    pub fn read(cpu: Cpu, all: impl Iterator<Item = Note<'a>>) -> Self {
        let (threads, mappings) = (Vec::new(), Vec::new());
        let (signal_info, process_info, auxiliary) = Default::default();
        let mut notes =
            Self { cpu, threads, mappings, signal: 0, signal_info, process_info, auxiliary };
        let is_wanted = |note: &Note| note.owner == ELF_NOTE_CORE || note.kind == NT_ARM_TLS;
        let mut signalled = 0;
        for Note { kind, content, .. } in all.filter(is_wanted) {
            match kind {
                NT_PRSTATUS if notes.threads.len() <= MAX_THREADS => {
                    // The kernel gives every thread the signal, and writes the one that took it
                    // first. .NET's `createdump` keeps their order, and gives it to that one alone.
                    if notes.signal == 0 {
                        notes.signal = u16_at(content, 12).unwrap_or(0);
                        signalled = if notes.signal == 0 { 0 } else { notes.threads.len() };
                    }
                    notes.threads.extend(thread(cpu, content));
                }
                NT_SIGINFO if notes.signal_info.is_empty() => notes.signal_info = content,
                NT_PRPSINFO => notes.process_info = content,
                NT_ARM_TLS if cpu == Cpu::Arm64 => {
                    if let Some(thread) = notes.threads.last_mut() {
                        thread.thread_pointer = word_at(content, 0, 8);
                    }
                }
                NT_AUXV => notes.auxiliary = content,
                NT_FILE => {
                    notes.mappings = self::mappings(cpu.word_size(), content).unwrap_or_default()
                }
                _ => {}
            }
        }
        if let Some(up_to_signalled) = notes.threads.get_mut(..=signalled) {
            up_to_signalled.rotate_right(1);
        }
        notes
    }

    pub fn stop(&self) -> Stop {
        const SIGINT: u16 = 2;
        const SIGQUIT: u16 = 3;
        const SIGSTOP: u16 = 19;
        let info = Some(self.signal_info).filter(|it| u32_at(it, 0) == Some(self.signal.into()));
        // A code above zero is the kernel's. With the others comes the sender's id.
        let sent = info.filter(|it| u32_at(it, 8).is_some_and(|code| code.cast_signed() <= 0));
        let sender = sent.and_then(|info| u32_at(info, 8 + self.cpu.word_size()));
        match self.signal {
            // These make no core: a debugger stopped the process with them.
            0 | SIGINT | SIGSTOP => Stop::Live,
            SIGQUIT => Stop::Request,
            _ if sender.is_some() && sender != self.pid() => Stop::Request,
            _ => Stop::Failure,
        }
    }

    /// Whether the signal came from `kill` or `sigqueue`, and not from `raise` or a terminal.
    pub fn is_by_kill(&self) -> bool {
        let code = u32_at(self.signal_info, 8).map(u32::cast_signed);
        u32_at(self.signal_info, 0) == Some(self.signal.into()) && matches!(code, Some(0 | -1))
    }

    /// An address in the headers of the executable.
    pub fn program_headers(&self) -> Option<u64> {
        self.auxiliary_value(AT_PHDR)
    }

    pub fn vdso(&self) -> Option<u64> {
        self.auxiliary_value(AT_SYSINFO_EHDR)
    }

    /// The first 15 bytes of the program's name, which the 80 of its command line follow.
    pub fn program_name(&self) -> Option<String> {
        let name = self.process_info.get(self.process_info.len().checked_sub(96)?..)?;
        Some(c_string(&name[..16]).into_owned()).filter(|name| !name.is_empty())
    }

    pub fn command(&self, memory: &Memory) -> Option<String> {
        let whole = self
            .auxiliary_value(command::AT_RANDOM)
            .and_then(|top| command::from_stack(memory, self.cpu.word_size(), top));
        let start = || self.process_info.last_chunk::<80>().map(|start| c_string(start));
        whole.or_else(|| command::joined(start()?.as_bytes()))
    }

    /// The ids of the process, its parent, group and session come before the program's name.
    pub fn pid(&self) -> Option<u32> {
        u32_at(self.process_info, self.process_info.len().checked_sub(112)?).filter(|pid| *pid != 0)
    }

    pub fn has_aborted(&self) -> bool {
        const SIGABRT: u16 = 6;
        self.signal == SIGABRT
    }

    /// Spells the reason as it is spelled for a minidump of the same crash.
    pub fn describe_signal(&self, crash: &mut Crash) {
        const FAULTS: [u32; 5] = [4, 5, 7, 8, 11];
        let signal = u32::from(self.signal);
        if self.stop() == Stop::Live {
            return;
        }
        let info = Some(self.signal_info).filter(|info| u32_at(info, 0) == Some(signal));
        let code = info.and_then(|info| u32_at(info, 8)).unwrap_or(0);
        crash.reason = Some(signal_reason(signal, code));
        let size = self.cpu.word_size();
        let fault = info.filter(|_| FAULTS.contains(&signal) && code.cast_signed() > 0);
        crash.fault_address = fault.and_then(|info| word_at(info, 8 + size, size)).map(Address);
    }

    fn auxiliary_value(&self, key: u64) -> Option<u64> {
        let size = self.cpu.word_size();
        let mut pairs = self.auxiliary.chunks_exact(2 * size);
        word_at(pairs.find(|pair| word_at(pair, 0, size) == Some(key))?, size, size)
    }
}

pub fn signal_reason(signal: u32, code: u32) -> String {
    let record =
        MINIDUMP_EXCEPTION { exception_code: signal, exception_flags: code, ..Default::default() };
    let exception = MINIDUMP_EXCEPTION_STREAM {
        thread_id: 0,
        __align: 0,
        exception_record: record,
        thread_context: Default::default(),
    };
    let reason =
        CrashReason::from_linux_exception(&exception, minidump::system_info::Cpu::Unknown(0));
    reason.map_or_else(|| format!("signal {signal}"), |reason| reason.to_string())
}

/// Reads an `elf_prstatus`.
fn thread(cpu: Cpu, status: &[u8]) -> Option<ThreadState> {
    const SKIP: u8 = Registers::SKIP;
    let (id_at, registers_at) = if cpu.word_size() == 8 { (32, 112) } else { (24, 72) };
    let layout: &[u8] = match cpu {
        Cpu::X86 => &[3, 1, 2, 6, 7, 5, 0, SKIP, SKIP, SKIP, SKIP, SKIP, 8, SKIP, SKIP, 4],
        Cpu::X86_64 => {
            &[15, 14, 13, 12, 6, 3, 11, 10, 9, 8, 0, 2, 1, 4, 5, SKIP, 16, SKIP, SKIP, 7]
        }
        Cpu::Arm | Cpu::Arm64 => Registers::in_order(cpu),
    };
    let registers = Registers::read(cpu, status.get(registers_at..)?, layout);
    let fs_base = word_at(status, registers_at + 21 * 8, 8).filter(|_| cpu == Cpu::X86_64);
    let thread_pointer = fs_base.filter(|base| *base != 0);
    Some(ThreadState { id: u32_at(status, id_at)?.into(), name: None, registers, thread_pointer })
}

/// Reads a count, a page size, each mapping's start, end and file offset, and then their paths.
fn mappings(size: usize, note: &[u8]) -> Option<Vec<Mapping<'_>>> {
    let count = usize::try_from(word_at(note, 0, size)?).ok()?;
    let (entries, paths) = note.get(2 * size..)?.split_at_checked(count.checked_mul(3 * size)?)?;
    let pairs = entries.chunks_exact(3 * size).zip(paths.split(|&byte| byte == 0));
    pairs
        .map(|(entry, path)| {
            let field = |index| word_at(entry, index * size, size);
            Some(Mapping { addresses: field(0)?..field(1)?, starts_file: field(2)? == 0, path })
        })
        .collect()
}
