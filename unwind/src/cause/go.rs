//! The panic or fatal error of a Go program.
//!
//! It rests on the first fields of the runtime's `g`, which compiled code relies on too: the
//! stack's bounds, two guards, the panic, the deferred call, and the `m` that runs it.

use native::Cpu;

use super::{Scene, Signal, Space, Words};
use crate::dump::signal_reason;
use crate::walk::Registers;

const PANIC: i64 = 4;
const M: i64 = 6;
const THREADS: usize = 256;
/// How far into an `m` its goroutines are looked for, and into a `g` its signal.
const FIELDS: usize = 48;
const DATA_BYTES: usize = 16 << 20;

/// Also gives the fault that the runtime turned into the panic.
pub fn last_words(
    scene: &Scene,
    others: impl Iterator<Item = Registers>,
) -> Option<(Words, Option<Signal>)> {
    let space = scene.space;
    let register = match space.cpu {
        Cpu::X86_64 => 14,
        Cpu::Arm64 => 28,
        Cpu::X86 | Cpu::Arm => return None,
    };
    // Each thread prints its stack in turn, so the one that aborts need not be the one that failed.
    let threads = std::iter::once(scene.registers).chain(others).take(THREADS);
    let mut ms = threads.filter_map(|registers| m_of(space, registers.get(register)?)).peekable();
    ms.peek()?;
    if let Some(text) = fatal_error(scene) {
        return Some((Words::Fatal(text.to_owned()), None));
    }
    let mut goroutines = ms.flat_map(|m| {
        space.words(m, FIELDS).map(|(_, g)| g).filter(move |g| m_of(space, *g) == Some(m))
    });
    let (g, panic) =
        goroutines.find_map(|g| Some((g, space.field(g, PANIC).filter(|it| *it != 0)?)))?;
    let text = value(space, panic);
    let is_fault = text.as_ref().is_none_or(|text| text.starts_with("runtime error: in"));
    Some((Words::Panic(text), signal(space, g).filter(|_| is_fault)))
}

/// An `m` starts with a goroutine of its own, which points back at it.
fn m_of(space: &Space, g: u64) -> Option<u64> {
    let dumped = |at: u64, index: i64| space.memory.word(at.checked_add_signed(index * 8)?, 8);
    let m = dumped(g, M)?;
    let has_stack = (1..dumped(g, 1)?).contains(&dumped(g, 0)?);
    (has_stack && dumped(dumped(m, 0)?, M)? == m).then_some(m)
}

/// A panic starts with its value. Before it prints an error, the runtime puts its text there.
fn value(space: &Space, panic: u64) -> Option<String> {
    const INT: u8 = 2;
    const STRING: u8 = 24;
    let (kind, data) = (space.word(panic)?, space.field(panic, 1)?);
    match space.from(kind).and_then(|kind| kind.get(23)).map(|kind| kind & 31) {
        Some(INT) => Some(space.word(data)?.cast_signed().to_string()),
        Some(STRING) | None => {
            space.counted_text(space.word(data)?, space.field(data, 1)?).map(String::from)
        }
        Some(_) => None,
    }
}

/// The runtime keeps the last things that it printed in a variable, for debuggers.
fn fatal_error<'a>(scene: &Scene<'a>) -> Option<&'a str> {
    const START: &[u8] = b"fatal error: ";
    scene.space.modules.list().first()?;
    scene.space.data_of(0, DATA_BYTES).find_map(|(_, data)| {
        memchr::memmem::find_iter(data, START).take(16).find_map(|at| {
            let rest = &data[at + START.len()..];
            let length = rest.windows(2).take(256).position(|end| end == b"\n\0")?;
            let text = str::from_utf8(&rest[..length]).ok()?.lines().next()?;
            (!text.contains(char::is_control)).then_some(text)
        })
    })
}

/// A `g` has the signal's number, an empty buffer, then its code, address and instruction.
fn signal(space: &Space, g: u64) -> Option<Signal> {
    let words: Vec<u64> = space.words(g, FIELDS).map(|(_, word)| word).collect();
    words.windows(7).find_map(|fields| {
        let [number, 0, 0, 0, code @ (1..=15 | 0x80), address, pc] = *fields else { return None };
        let mut halves = [number as u32, (number >> 32) as u32].into_iter();
        let number = halves.find(|number| matches!(number, 7 | 8 | 11))?;
        space.modules.at(pc)?;
        Some(Signal { reason: signal_reason(number, code as u32), address: Some(address) })
    })
}
