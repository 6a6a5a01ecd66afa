//! ELF core files from Linux, as the kernel, gdb and systemd-coredump write them.

mod abort;
mod elf;
mod modules;
mod notes;

use crash::identity::{Circumstances, LastWords};
use crash::{Crash, Os, ReadError};
use native::Cpu;
use native::bytes::{surviving, u32_at};
use object::elf::{ELF_NOTE_CORE, NT_FPREGSET, NT_PRSTATUS};

use super::{Floats, Machine, Process};
use crate::cause::Clues;
use crate::hang::Stop;
use crate::walk::{Memory, Protection};
use elf::Elf;
use notes::Notes;
pub(crate) use notes::signal_reason;

pub(super) fn read(bytes: &[u8]) -> Result<Process<'_>, ReadError> {
    let mut elf = Elf::parse(bytes).map_err(|cause| ReadError::damaged("core", cause))?;
    let cpu = elf.cpu.ok_or_else(|| {
        ReadError::Unsupported(
            "the core is not from an x86, x64, ARM or ARM64 processor".to_owned(),
        )
    })?;
    let content = |segment: &elf::Segment| surviving(bytes, segment.offset, segment.file_size);
    // .NET's `createdump` signs the padding of its first note's name.
    let is_from_dotnet =
        elf.notes.first().is_some_and(|it| content(it).get(12..20) == Some(b"CORE\0PRP"));
    if is_from_dotnet {
        // It joins a module's code to the constants before it, under their permissions.
        elf.loads.iter_mut().for_each(|load| load.executable |= load.readable && !load.writable);
    }
    let notes = Notes::read(cpu, elf.notes.iter().flat_map(|s| elf::notes(content(s), s.align)));
    if notes.threads.is_empty() {
        return Err(ReadError::damaged(
            "core",
            "it lacks the notes in which Linux lists the threads",
        ));
    }

    let memory = Memory::new(elf.loads.iter().map(|load| (load.address, content(load))).collect());
    let mut crash = Crash {
        format: "core".to_owned(),
        os: Some(Os::Linux),
        cpu: Some(cpu.name().to_owned()),
        pid: notes.pid(),
        command: notes.command(&memory),
        modules: modules::find(&notes, &memory, &elf.loads),
        ..Crash::default()
    };
    notes.describe_signal(&mut crash);
    let mut segments = elf.loads.iter().chain(&elf.notes);
    let is_cut_off = segments.any(|segment| (content(segment).len() as u64) < segment.file_size);
    if is_cut_off {
        crash
            .notes
            .push("The core is cut off, so stacks and module ids may be missing.".to_owned());
    }

    let mut circumstances = Circumstances::default();
    // The name in the notes is the one that the program was started by, which may be a link's.
    circumstances.programs.extend(notes.program_name());
    circumstances.programs.extend(crash.modules.first().map(|module| module.name.to_string()));
    if notes.has_aborted() {
        let stack = notes.threads[0].registers.as_ref().filter(|_| cpu.word_size() == 8);
        circumstances.last_words = abort::failed_check(&memory, &elf.loads, &notes.mappings)
            .or_else(|| abort::uncaught_exception(&memory, stack?.get(cpu.sp())?));
    }

    let all_notes = elf.notes.iter().flat_map(|s| elf::notes(content(s), s.align));
    let floats = floats(cpu, all_notes, notes.threads[0].id);
    let failed_check = match &circumstances.last_words {
        Some(LastWords::Check(text)) => Some(text.clone()),
        _ => None,
    };
    let thread_pointer = notes.threads[0].thread_pointer;
    // `createdump` does not keep the sender of a signal.
    let stop = match notes.stop() {
        Stop::Request if is_from_dotnet => Stop::Failure,
        stop => stop,
    };
    let is_from_outside = stop == Stop::Request && notes.is_by_kill();
    let clues = Clues { thread_pointer, failed_check, is_from_outside, ..Clues::default() };
    let protections = Box::new(move || protections(&elf.loads));
    let machine = Machine::Known { cpu, memory, protections };
    Ok(Process {
        crash,
        circumstances,
        is_cut_off,
        stop,
        threads: notes.threads,
        machine,
        unloaded: Vec::new(),
        floats,
        clues,
    })
}

/// They follow the status of their thread.
fn floats<'a>(cpu: Cpu, notes: impl Iterator<Item = elf::Note<'a>>, thread: u64) -> Option<Floats> {
    let is_status = |note: &elf::Note| note.kind == NT_PRSTATUS;
    let is_own = |note: &elf::Note| u32_at(note.content, 32).map(u64::from) == Some(thread);
    let notes = notes.filter(|note| note.owner == ELF_NOTE_CORE);
    let after = notes.skip_while(|note| !is_status(note) || !is_own(note)).skip(1);
    let note = after.take_while(|note| !is_status(note)).find(|note| note.kind == NT_FPREGSET)?;
    Floats::of_note(cpu, thread, note.content)
}

fn protections(loads: &[elf::Segment]) -> Vec<Protection> {
    let mut all: Vec<_> = loads
        .iter()
        .map(|load| Protection {
            addresses: load.addresses(),
            executable: load.executable,
            readable: load.readable,
            writable: load.writable,
            mapped: true,
        })
        .collect();
    all.sort_by_key(|protection| protection.addresses.start);
    all
}
