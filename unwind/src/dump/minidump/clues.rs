//! The command line of a minidump, and the parameters of a C++ exception.

use crash::{Crash, Os};
use minidump::MinidumpException;
use minidump::format::{MINIDUMP_STREAM_TYPE as Type, MINIDUMP_THREAD as Thread};
use native::Cpu;
use native::bytes::u16_at;

use super::Streams;
use crate::cause::{Clues, MSVC_EXCEPTION};
use crate::dump::command;
use crate::walk::Memory;

pub fn read(exception: Option<&MinidumpException>) -> Clues {
    let record = exception.map(|exception| &exception.raw.exception_record);
    let thrown = record.filter(|record| record.exception_code == MSVC_EXCEPTION).map(|record| {
        let count = record.number_parameters.clamp(1, 4) as usize;
        record.exception_information[..count].to_vec()
    });
    Clues { thrown: thrown.unwrap_or_default(), ..Clues::default() }
}

pub fn command(
    streams: &Streams,
    memory: &Memory,
    cpu: Option<Cpu>,
    crash: &Crash,
) -> Option<String> {
    command::joined(streams.get(Type::LinuxCmdLine)).or_else(|| match crash.os? {
        Os::Windows => windows(streams, memory, cpu?),
        Os::Linux | Os::Android => linux(streams, memory, cpu?, crash.pid?),
        Os::Macos | Os::Ios => None,
    })
}

/// Crashpad writes no stream for it, but the whole stack of the main thread.
fn linux(streams: &Streams, memory: &Memory, cpu: Cpu, pid: u32) -> Option<String> {
    let stack =
        streams.list::<Thread>(Type::ThreadListStream).find(|it| it.thread_id == pid)?.stack;
    let top = stack.start_of_memory_range.checked_add(stack.memory.data_size.into())?;
    command::from_stack(memory, cpu.word_size(), top)
}

/// A thread's environment block leads to the process's, and that to its parameters.
fn windows(streams: &Streams, memory: &Memory, cpu: Cpu) -> Option<String> {
    let size = cpu.word_size();
    let (process, parameters, line) =
        if size == 8 { (0x60, 0x20, 0x70) } else { (0x30, 0x10, 0x40) };
    let follow = |from: u64, offset| memory.word(from.checked_add(offset)?, size);
    let mut threads = streams.list::<Thread>(Type::ThreadListStream).take(16);
    let process = threads.find_map(|thread| follow(streams.address(thread.teb), process))?;
    let line = follow(process, parameters)?.checked_add(line)?;
    let length = u16_at(memory.from(line)?, 0)?;
    let text = memory.from(follow(line, size as u64)?)?.get(..length.into())?;
    let units: Vec<u16> = text.as_chunks().0.iter().map(|unit| u16::from_le_bytes(*unit)).collect();
    command::joined(String::from_utf16(&units).ok()?.as_bytes())
}
