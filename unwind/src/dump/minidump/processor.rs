//! Walking with minidump-processor, for MIPS, PowerPC and SPARC.

use crash::{ReadError, Trust};
use futures_util::FutureExt;
use minidump::{Minidump, MinidumpModuleList, Module as _};
use minidump_unwind::{FrameTrust, Symbolizer, string_symbol_supplier};
use rustc_hash::FxHashMap;

use crate::dump::ThreadState;
use crate::modules::{CodeInfo, ModuleMap};
use crate::walk::StackFrame;

/// The stack of each of `threads`. Only Breakpad files give unwind rules here.
pub fn walk_with_processor(
    bytes: &[u8],
    threads: &[ThreadState],
    modules: &ModuleMap,
    info: &dyn CodeInfo,
) -> Result<Vec<Vec<StackFrame>>, ReadError> {
    let dump = Minidump::read(bytes).map_err(|cause| ReadError::damaged("minidump", cause))?;
    let listed = dump.get_stream::<MinidumpModuleList>().unwrap_or_default();
    let texts = listed.iter().filter_map(|module| {
        let text = info.breakpad_text(modules.at(module.base_address())?.0)?;
        Some((module.name.clone(), String::from_utf8_lossy(text.trim_ascii()).into_owned() + "\n"))
    });
    let symbols = Symbolizer::new(string_symbol_supplier(texts.collect()));
    // The symbols are in memory, so there is nothing to wait for.
    let state = minidump_processor::process_minidump(&dump, &symbols)
        .now_or_never()
        .ok_or_else(|| ReadError::damaged("minidump", "the walk did not finish"))?
        .map_err(|cause| ReadError::damaged("minidump", cause))?;

    let frame = |frame: &minidump_unwind::StackFrame| StackFrame {
        address: frame.resume_address,
        trust: match frame.trust {
            FrameTrust::Context => Trust::Context,
            FrameTrust::CallFrameInfo | FrameTrust::PreWalked => Trust::Cfi,
            FrameTrust::FramePointer => Trust::FramePointer,
            _ => Trust::Scan,
        },
        signal: false,
        sp: frame.context.get_stack_pointer(),
    };
    let mut by_id: FxHashMap<u64, _> =
        state.threads.iter().rev().map(|walked| (walked.thread_id.into(), walked)).collect();
    let stack = |thread: &ThreadState| {
        let walked = by_id.remove(&thread.id);
        walked.into_iter().flat_map(|walked| &walked.frames).map(frame).collect()
    };
    Ok(threads.iter().map(stack).collect())
}
