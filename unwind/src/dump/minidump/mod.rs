//! Minidumps from Windows, Breakpad and Crashpad.

mod annotations;
mod clues;
mod context;
mod memory;
mod modules;
mod processor;
mod reason;
mod streams;
mod threads;

use crash::identity::Circumstances;
use crash::{Crash, Os};
use jiff::Timestamp;
use minidump::format::MINIDUMP_STREAM_TYPE;
use minidump::system_info::{Cpu as DumpCpu, Os as DumpOs};
use minidump::{Endian, Minidump, MinidumpException, MinidumpMiscInfo, MinidumpSystemInfo};

pub(super) use processor::walk_with_processor;
use streams::Streams;

use super::{Floats, Machine, Process};
use crate::hang::Stop;
use crash::ReadError;
use native::Cpu;

pub fn is_minidump(bytes: &[u8]) -> bool {
    matches!(bytes, [b'M', b'D', b'M', b'P', ..] | [b'P', b'M', b'D', b'M', _, _, 0xa7, 0x93, ..])
}

pub(super) fn read(bytes: &[u8]) -> Result<Process<'_>, ReadError> {
    let dump = Minidump::read(bytes).map_err(|cause| ReadError::damaged("minidump", cause))?;
    let system = dump.get_stream::<MinidumpSystemInfo>().ok();
    let (os, declared) =
        system.as_ref().map_or((DumpOs::Unknown(0), DumpCpu::Unknown(0)), |s| (s.os, s.cpu));
    let streams = Streams::new(&dump, bytes, os);
    let exception = dump.get_stream::<MinidumpException>().ok();
    let cpu = match declared {
        _ if dump.endian != Endian::Little => None,
        _ if system.is_none() => threads::cpu(&streams, None),
        _ => known_cpu(declared).and_then(|cpu| threads::cpu(&streams, Some(cpu))),
    };

    let seconds = Some(dump.header.time_date_stamp).filter(|&seconds| seconds != 0);
    let mut crash = Crash {
        format: "minidump".to_owned(),
        os: known_os(os),
        pid: pid(&dump),
        crashed_at: seconds.and_then(|seconds| Timestamp::from_second(seconds.into()).ok()),
        ..Crash::default()
    };
    if let Some(exception) = &exception {
        reason::describe(exception, os, declared, &mut crash);
    }
    annotations::read(&dump, &streams, &mut crash);

    let (memory, memory_is_whole) = memory::read(&streams);
    crash.modules = modules::loaded(&streams, system.as_ref());
    let reader = threads::Reader::new(cpu, &streams, &memory, &crash);
    let (cpu, threads) = (reader.cpu, reader.read(&dump, exception.as_ref()));
    crash.cpu = cpu.map(|cpu| cpu.name().to_owned()).or_else(|| Some(system?.cpu.to_string()));
    crash.command = clues::command(&streams, &memory, cpu, &crash);
    if threads.is_empty() {
        return Err(ReadError::damaged("minidump", "it has no list of threads"));
    }
    let is_cut_off = !streams.are_whole() || !memory_is_whole;
    if is_cut_off {
        crash.notes.push("The dump is cut off, so stacks and modules may be missing.".to_owned());
    }
    let programs = Vec::from_iter(crash.modules.first().map(|module| module.name.to_string()));
    let circumstances = Circumstances { programs, ..Circumstances::default() };
    let unloaded = modules::unloaded(&streams);
    let floats = cpu.zip(exception.as_ref()).and_then(|(cpu, it)| {
        Floats::of_context(cpu, it.thread_id.into(), streams.at(&it.raw.thread_context))
    });
    let stop = match reason::stop(&dump, exception.as_ref(), &crash) {
        // A crash handler can leave out the exception, and with one thread no other is blamed.
        Stop::Live if threads.len() == 1 && exception.is_none() => Stop::Request,
        stop => stop,
    };
    let machine = cpu.map_or(Machine::Other(bytes), |cpu| {
        let protections = Box::new(move || memory::protections(&streams));
        Machine::Known { cpu, memory, protections }
    });
    let clues = clues::read(exception.as_ref());
    Ok(Process {
        crash,
        circumstances,
        is_cut_off,
        threads,
        stop,
        machine,
        unloaded,
        clues,
        floats,
    })
}

/// Breakpad on Linux has it only in its copy of `/proc/PID/status`.
fn pid<'a>(dump: &'a Minidump<'a, &'a [u8]>) -> Option<u32> {
    let listed = dump.get_stream::<MinidumpMiscInfo>().ok();
    let from_status = || {
        let status = dump.get_raw_stream(MINIDUMP_STREAM_TYPE::LinuxProcStatus.into()).ok()?;
        let mut lines = status.split(|byte| *byte == b'\n').take(32);
        str::from_utf8(lines.find_map(|line| line.strip_prefix(b"Pid:"))?).ok()?.trim().parse().ok()
    };
    listed
        .and_then(|info| info.raw.process_id().copied())
        .or_else(from_status)
        .filter(|pid| *pid != 0)
}

fn known_cpu(cpu: DumpCpu) -> Option<Cpu> {
    match cpu {
        DumpCpu::X86 => Some(Cpu::X86),
        DumpCpu::X86_64 => Some(Cpu::X86_64),
        DumpCpu::Arm => Some(Cpu::Arm),
        DumpCpu::Arm64 => Some(Cpu::Arm64),
        _ => None,
    }
}

fn known_os(os: DumpOs) -> Option<Os> {
    match os {
        DumpOs::Windows => Some(Os::Windows),
        DumpOs::Linux => Some(Os::Linux),
        DumpOs::MacOs => Some(Os::Macos),
        DumpOs::Android => Some(Os::Android),
        DumpOs::Ios => Some(Os::Ios),
        _ => None,
    }
}
