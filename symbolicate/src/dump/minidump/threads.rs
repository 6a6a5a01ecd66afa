//! The threads of a minidump, their registers, and which one crashed.

use minidump::format::{
    MINIDUMP_STREAM_TYPE as Type, MINIDUMP_THREAD as Thread, MINIDUMP_THREAD_NAME as ThreadName,
};
use minidump::{Minidump, MinidumpBreakpadInfo, MinidumpException};
use rustc_hash::FxHashMap;

use super::Streams;
use crate::dump::{MAX_THREADS, ThreadState};
use crate::unwind::{Cpu, Registers};

const MAX_NAME_LENGTH: usize = 256;

/// The crashing thread comes first. Without an exception, that is the one that asked for the dump.
pub fn read(
    dump: &Minidump<&[u8]>,
    streams: &Streams,
    cpu: Option<Cpu>,
    exception: Option<&MinidumpException>,
) -> Vec<ThreadState> {
    let names = streams.list::<ThreadName>(Type::ThreadNamesStream).take(MAX_THREADS);
    let names: FxHashMap<u32, u64> =
        names.map(|name| (name.thread_id, name.thread_name_rva)).collect();
    let state = |id: u32, context| ThreadState {
        id: id.into(),
        name: names.get(&id).and_then(|&at| name(streams, at)),
        registers: cpu.and_then(|cpu| registers(cpu, streams.at(&context))),
    };
    let listed = streams.list::<Thread>(Type::ThreadListStream).take(MAX_THREADS + 1);
    let mut threads: Vec<_> = listed.map(|t| state(t.thread_id, t.thread_context)).collect();
    let place_of = |id: u32| threads.iter().position(|thread| thread.id == u64::from(id));

    let first = if let Some(exception) = exception {
        // The list has the thread as it was in its crash handler; the exception, at the fault.
        let at_fault = state(exception.thread_id, exception.raw.thread_context);
        let listed = place_of(exception.thread_id).map(|at| threads.remove(at));
        match (at_fault.registers, listed) {
            (Some(_), _) => Some(at_fault),
            (None, None) if cpu.is_none() => Some(at_fault),
            (None, listed) => listed,
        }
    } else {
        let info = dump.get_stream::<MinidumpBreakpadInfo>().ok();
        let (requester, writer) =
            info.map_or((None, None), |i| (i.requesting_thread_id, i.dump_thread_id));
        let is_candidate =
            |t: &ThreadState| t.registers.is_some() && Some(t.id) != writer.map(u64::from);
        let at = requester.and_then(place_of).or_else(|| threads.iter().position(is_candidate));
        at.map(|at| threads.remove(at))
    };
    threads.splice(..0, first);
    threads
}

fn name(streams: &Streams, at: u64) -> Option<String> {
    let text = streams.file.get(usize::try_from(at).ok()?..)?;
    let length = streams.records::<u32>(text, 0).next()? as usize / 2;
    let units: Vec<u16> = streams.records(text, 4).take(length.min(MAX_NAME_LENGTH)).collect();
    (!units.is_empty()).then(|| String::from_utf16_lossy(&units))
}

/// For a dump that has lost its system information.
pub fn guess_cpu(streams: &Streams) -> Option<Cpu> {
    match streams.list::<Thread>(Type::ThreadListStream).next()?.thread_context.data_size {
        368 => Some(Cpu::Arm),
        716 => Some(Cpu::X86),
        796 | 912 => Some(Cpu::Arm64),
        1232.. => Some(Cpu::X86_64),
        _ => None,
    }
}

/// Reads a `CONTEXT`. Its flags are not checked, as writers disagree about them.
fn registers(cpu: Cpu, context: &[u8]) -> Option<Registers> {
    const SKIP: u8 = Registers::SKIP;
    let (start, layout): (usize, &[u8]) = match cpu {
        Cpu::X86 => (156, &[7, 6, 3, 2, 1, 0, 5, 8, SKIP, SKIP, 4]),
        Cpu::X86_64 => (120, &[0, 2, 1, 3, 7, 6, 4, 5, 8, 9, 10, 11, 12, 13, 14, 15, 16]),
        Cpu::Arm => (4, Registers::in_order(cpu)),
        Cpu::Arm64 => (8, Registers::in_order(cpu)),
    };
    let registers = Registers::read(cpu, context.get(start..)?, layout)?;
    let is_blank = [cpu.pc(), cpu.sp()].iter().all(|&register| registers.get(register) == Some(0));
    (!is_blank).then_some(registers)
}
