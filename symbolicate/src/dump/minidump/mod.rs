//! Minidumps from Windows, Breakpad and Crashpad.

mod annotations;
mod memory;
mod modules;
mod processor;
mod streams;
mod threads;

use crash::{Address, Crash, Os};
use jiff::Timestamp;
use minidump::system_info::{Cpu as DumpCpu, Os as DumpOs};
use minidump::{Endian, Minidump, MinidumpException, MinidumpSystemInfo};

pub(super) use processor::walk_with_processor;
use streams::Streams;

use super::{Machine, Process};
use crate::Error;
use crate::unwind::Cpu;

/// The code that Crashpad gives an uncaught Objective-C exception.
const NS_EXCEPTION: u32 = u32::from_be_bytes(*b"CPnx");

pub fn is_minidump(bytes: &[u8]) -> bool {
    matches!(bytes, [b'M', b'D', b'M', b'P', ..] | [b'P', b'M', b'D', b'M', _, _, 0xa7, 0x93, ..])
}

pub(super) fn read(bytes: &[u8]) -> Result<Process<'_>, Error> {
    let dump = Minidump::read(bytes).map_err(|cause| Error::damaged("minidump", cause))?;
    let streams = Streams::new(&dump, bytes);
    let system = dump.get_stream::<MinidumpSystemInfo>().ok();
    let exception = dump.get_stream::<MinidumpException>().ok();
    let cpu = match &system {
        _ if dump.endian != Endian::Little => None,
        Some(system) => known_cpu(system.cpu),
        None => threads::guess_cpu(&streams),
    };

    let seconds = Some(dump.header.time_date_stamp).filter(|&seconds| seconds != 0);
    let mut crash = Crash {
        format: "minidump".to_owned(),
        os: system.as_ref().and_then(|system| known_os(system.os)),
        cpu: cpu
            .map(|cpu| cpu.name().to_owned())
            .or_else(|| Some(system.as_ref()?.cpu.to_string())),
        crashed_at: seconds.and_then(|seconds| Timestamp::from_second(seconds.into()).ok()),
        ..Crash::default()
    };
    if let Some(exception) = &exception {
        describe(exception, system.as_ref(), &mut crash);
    }
    annotations::read(&dump, &streams, &mut crash);

    let (memory, memory_is_whole) = memory::read(&streams);
    crash.modules = modules::loaded(&streams, system.as_ref());
    let threads = threads::read(&dump, &streams, cpu, exception.as_ref());
    if threads.is_empty() {
        return Err(Error::damaged("minidump", "it has no list of threads"));
    }
    let is_cut_off = !streams.are_whole() || !memory_is_whole;
    if is_cut_off {
        crash.notes.push("The dump is cut off, so stacks and modules may be missing.".to_owned());
    }
    let unloaded = modules::unloaded(&dump, &streams);
    let machine = cpu.map_or(Machine::Other(bytes), |cpu| {
        let protections = Box::new(move || memory::protections(&streams));
        Machine::Known { cpu, memory, protections }
    });
    Ok(Process { crash, is_cut_off, threads, machine, unloaded })
}

fn describe(exception: &MinidumpException, system: Option<&MinidumpSystemInfo>, crash: &mut Crash) {
    let (os, cpu) = system.map_or((DumpOs::Unknown(0), DumpCpu::Unknown(0)), |s| (s.os, s.cpu));
    crash.reason = Some(match exception.raw.exception_record.exception_code {
        NS_EXCEPTION => "Uncaught NSException".to_owned(),
        _ => exception.get_crash_reason(os, cpu).to_string(),
    });
    // For a signal that a process sent, the field holds the sender and not an address.
    let was_sent = matches!(os, DumpOs::Linux | DumpOs::Android)
        && exception.raw.exception_record.exception_flags.cast_signed() < 0;
    crash.fault_address = (!was_sent).then(|| Address(exception.get_crash_address(os, cpu)));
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
