//! The threads of a minidump, and which one crashed.

use crash::{Crash, Os};
use minidump::format::{
    MINIDUMP_STREAM_TYPE as Type, MINIDUMP_THREAD as Thread, MINIDUMP_THREAD_NAME as ThreadName,
};
use minidump::{Minidump, MinidumpBreakpadInfo, MinidumpException};
use native::Cpu;
use rustc_hash::FxHashMap;

use super::{Streams, context};
use crate::dump::{MAX_THREADS, ThreadState};
use crate::walk::{Memory, Registers};

const MAX_NAME_LENGTH: usize = 256;

/// Reads threads as those of one processor.
pub struct Reader<'a> {
    /// None for a processor that the walker does not know.
    pub cpu: Option<Cpu>,
    /// The process is a 32-bit one, dumped as if it were 64-bit.
    is_wow64: bool,
    is_windows: bool,
    streams: &'a Streams<'a>,
    memory: &'a Memory<'a>,
}

impl<'a> Reader<'a> {
    /// `crash` has the system and the modules.
    pub fn new(
        cpu: Option<Cpu>,
        streams: &'a Streams<'a>,
        memory: &'a Memory<'a>,
        crash: &Crash,
    ) -> Self {
        let is_wow64 = cpu == Some(Cpu::X86_64)
            && crash.modules.iter().any(|module| module.name.eq_ignore_ascii_case("wow64.dll"))
            && listed(streams).any(|thread| {
                let context = streams.at(&thread.thread_context);
                context::wow64_registers(context, thread.teb, memory).is_some()
            });
        let cpu = if is_wow64 { Some(Cpu::X86) } else { cpu };
        Self { cpu, is_wow64, is_windows: crash.os == Some(Os::Windows), streams, memory }
    }

    /// The crashing thread comes first. Without an exception, it is the one that asked for the dump.
    pub fn read(
        &self,
        dump: &Minidump<&[u8]>,
        exception: Option<&MinidumpException>,
    ) -> Vec<ThreadState> {
        let streams = self.streams;
        let names = streams.list::<ThreadName>(Type::ThreadNamesStream).take(MAX_THREADS);
        let names: FxHashMap<u32, u64> =
            names.map(|name| (name.thread_id, name.thread_name_rva)).collect();
        let state = |id: u32, registers| ThreadState {
            id: id.into(),
            name: names.get(&id).and_then(|&at| streams.text(at, MAX_NAME_LENGTH)),
            registers,
            thread_pointer: None,
        };
        let mut threads: Vec<_> = listed(streams)
            .map(|t| state(t.thread_id, self.registers(streams.at(&t.thread_context), t.teb)))
            .collect();
        let place_of = |id: u32| threads.iter().position(|thread| thread.id == u64::from(id));

        let first = if let Some(exception) = exception {
            // The list has the thread as it was in its crash handler; the exception, at the fault.
            let listed = place_of(exception.thread_id).map(|at| threads.remove(at));
            let registers = self
                .registers(streams.at(&exception.raw.thread_context), 0)
                .or_else(|| listed.as_ref()?.registers)
                .or_else(|| self.only_the_address(exception));
            (registers.is_some() || listed.is_some() || self.cpu.is_none())
                .then(|| state(exception.thread_id, registers))
        } else {
            let info = dump.get_stream::<MinidumpBreakpadInfo>().ok();
            let (requester, writer) =
                info.map_or((None, None), |i| (i.requesting_thread_id, i.dump_thread_id));
            let is_candidate =
                |t: &ThreadState| t.registers.is_some() && Some(t.id) != writer.map(u64::from);
            let at = requester.and_then(place_of);
            at.or_else(|| threads.iter().position(is_candidate)).map(|at| threads.remove(at))
        };
        threads.splice(..0, first);
        threads
    }

    fn registers(&self, context: &[u8], teb: u64) -> Option<Registers> {
        if self.is_wow64 {
            return context::wow64_registers(context, teb, self.memory);
        }
        let cpu = self.cpu.filter(|_| context::cpu_of(context, self.cpu) == self.cpu)?;
        context::registers(cpu, context)
    }

    /// On Windows the record itself has the address of the instruction, which is the top frame.
    fn only_the_address(&self, exception: &MinidumpException) -> Option<Registers> {
        let address = self.streams.address(exception.raw.exception_record.exception_address);
        let cpu = self.cpu.filter(|_| self.is_windows && address != 0)?;
        Some(Registers::UNKNOWN.with(cpu.pc(), Some(address)).with(cpu.sp(), Some(0)))
    }
}

/// The processor whose registers the threads have. `declared` is that of the system information.
pub fn cpu(streams: &Streams, declared: Option<Cpu>) -> Option<Cpu> {
    let mut contexts = listed(streams).map(|thread| streams.at(&thread.thread_context));
    context::cpu_of(contexts.find(|context| !context.is_empty()).unwrap_or_default(), declared)
}

fn listed<'a>(streams: &Streams<'a>) -> impl Iterator<Item = Thread> + use<'a> {
    streams.list(Type::ThreadListStream).take(MAX_THREADS + 1)
}
