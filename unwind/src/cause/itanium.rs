//! The current C++ exception of a thread, under the ABI of libstdc++ and libc++abi.

use native::Cpu;
use native::bytes::u64_at;

use super::space::c_text;
use super::{Scene, Site, Space, Thrown, TypeName, What, imports, terminate, what};

/// The thrown object follows the unwinder's header.
const HEADER_BYTES: u64 = 32;
const STACK_WORDS: usize = 512;
const LOCAL_WORDS: usize = 2048;
/// Of the table of each module's thread-local block, and of each such block.
const TABLE_WORDS: usize = 256;
const BLOCK_WORDS: usize = 16;

pub fn current(scene: &Scene) -> Option<Thrown> {
    let space = scene.space;
    let said = said_on_stack(scene);
    let Some(header) = in_locals(scene).unwrap_or_else(|| on_stack(scene)) else { return said };
    let record = record_of(space, header);
    // `std::rethrow_exception` throws a header of its own, which points at the object.
    let object = match space.memory.from(header)? {
        [1, _, _, _, _, _, _, b'G', ..] => space.word(record)?,
        [1, ..] if space.width() == 8 => space.field(record, -1)?,
        [1, ..] => space.field(header, -1)?,
        _ => header.checked_add(HEADER_BYTES)?,
    };
    let info = space.word(record_of(space, object.wrapping_sub(HEADER_BYTES)))?;
    let name = type_name(scene, info);
    let what = name.and_then(|name| what::of_plain(space, object, name));
    let what = what.or_else(|| what::of_class(space, object, info));
    let handler = space.field(record, 3).unwrap_or(0);
    // The record points at the tables of the function that caught the exception last: none, or the
    // runtime's own terminate handler, which throws it again to print it.
    let catcher = space.field(record, if space.width() == 8 { 7 } else { 8 });
    // Otherwise the frames must show `std::terminate`, and a scan adds some of calls that returned.
    let is_uncaught = said.is_some()
        || catcher.is_some_and(|tables| tables == 0 || what::is_in_runtime(space, tables))
        || scene.calls().any(|at| at.wrapping_sub(handler) < 512)
        || scene.calls().filter(|at| what::is_in_runtime(space, *at)).count() > 2;
    let said = said.unwrap_or_default();
    let thrower = || {
        let name = by_destructor(space, object, info);
        name.or_else(|| thrown_by_library(scene, what.as_ref())).map(TypeName::Plain)
    };
    let kind = name.map(|name| TypeName::Itanium(name.to_owned())).or(said.kind).or_else(thrower);
    // The record counts the blocks that hold the exception, and `std::terminate` is one. A
    // terminate handler of the program's own may have thrown it again to look at it.
    let holders = space.u32(record.wrapping_add(5 * space.width()));
    let is_again = object != header.wrapping_add(HEADER_BYTES) || holders.is_some_and(|it| it > 1);
    let by_record = (is_again && what::is_in_runtime(space, handler)).then_some(Site::Rethrew);
    let site = terminate::site(scene).or(by_record);
    Some(Thrown { kind, what: said.what.or(what), is_uncaught, site })
}

/// The runtime's record precedes the unwinder's header, and starts with the type.
fn record_of(space: &Space, header: u64) -> u64 {
    header.wrapping_sub(if space.width() == 8 { 80 } else { 48 })
}

fn is_header(space: &Space, address: u64) -> bool {
    let class = space.memory.from(address).and_then(|bytes| u64_at(bytes, 0));
    let is_known = |class: u64| matches!(&(class & !1).to_be_bytes(), b"GNUCC++\0" | b"CLNGC++\0");
    space.cpu != Cpu::Arm && class.is_some_and(is_known)
}

/// The runtime keeps the current exception in a thread-local variable, and forgets it when its
/// `catch` block ends. Gives none if the dump lacks those variables.
fn in_locals(scene: &Scene) -> Option<Option<u64>> {
    let (space, pointer) = (scene.space, scene.clues.thread_pointer?);
    let is_x64 = space.cpu == Cpu::X86_64;
    let table = space.memory.word(pointer.checked_add(if is_x64 { 8 } else { 0 })?, 8)?;
    let near = (1..LOCAL_WORDS as u64).map_while(|index| {
        let at =
            if is_x64 { pointer.checked_sub(index * 8) } else { pointer.checked_add(index * 8) };
        space.memory.word(at?, 8)
    });
    // A library that was loaded later has its block elsewhere.
    let blocks = space.words(table, TABLE_WORDS).flat_map(|(_, at)| space.words(at, BLOCK_WORDS));
    // Some builds of libc++abi use a pthread key, whose value lies in the thread's descriptor.
    let descriptor = space.words(if is_x64 { pointer } else { pointer.saturating_sub(2048) }, 256);
    let keyed = descriptor.flat_map(|(_, at)| space.words(at, 1));
    let records = near.chain(blocks.chain(keyed).map(|(_, word)| word)).filter(|word| *word != 0);
    // libc++abi has one or two more words in front.
    let mut headers = records.flat_map(|record| [80, 88, 96].map(|size| record.wrapping_add(size)));
    Some(headers.find(|header| is_header(space, *header)))
}

/// The frames of a `throw` point at the exception.
fn on_stack(scene: &Scene) -> Option<u64> {
    let words = scene.space.words(scene.sp(), STACK_WORDS);
    let mut headers = words.flat_map(|(_, word)| [word, word.wrapping_sub(HEADER_BYTES)]);
    headers.find(|header| is_header(scene.space, *header))
}

fn type_name<'a>(scene: &Scene<'a>, info: u64) -> Option<&'a str> {
    let space = scene.space;
    // Apple marks a name that is not unique in its top bit, and GCC a local one with a star.
    let own = space.field(info, 1).and_then(|name| space.text(name & (u64::MAX >> 1)));
    own.map(|name| name.trim_start_matches('*')).or_else(|| {
        let is_slot = |slot| slot == info || space.memory.word(slot, 8) == Some(info);
        let mut callers: Vec<u64> = scene.calls().collect();
        callers.dedup_by_key(|at| space.modules.at(*at).map(|(module, _)| module));
        callers.iter().find_map(|at| imports::find(space, *at, is_slot)?.strip_prefix("_ZTI"))
    })
}

/// A debug file has no constants, but names the class's own destructor, which is second in its table.
fn by_destructor(space: &Space, object: u64, info: u64) -> Option<String> {
    let table = space.word(object).filter(|table| space.field(*table, -1) == Some(info))?;
    Some(space.function_name(space.field(table, 1)?)?.rsplit_once("::~")?.0.to_owned())
}

/// The standard library throws through functions that are named after the type.
fn thrown_by_library(scene: &Scene, what: Option<&What>) -> Option<String> {
    let space = scene.space;
    let is_own = |at: &u64| !what::is_in_runtime(space, *at);
    let from_runtime = scene.calls().skip_while(is_own).filter(is_own);
    let by_name = from_runtime.take(4).find_map(|at| {
        let symbol = imports::called(space, at)?;
        if symbol.starts_with("_Znwm") || symbol.starts_with("_Znam") {
            return Some("bad_alloc");
        }
        let (_, name) = symbol.split_once("_throw_").or(symbol.split_once("__cxa_"))?;
        let name = name.split(|c: char| c.is_ascii_uppercase()).next()?;
        STANDARD.into_iter().find(|kind| name.starts_with(kind))
    });
    // libstdc++ words its errors of range and length alike wherever it throws them.
    let wordings = [(" (which is ", "out_of_range"), ("basic_string::_M_", "length_error")];
    let says = |words: &str| matches!(what, Some(What::Text(text)) if text.contains(words));
    let is_worded = |(words, _): &(&str, _)| says(words);
    let is_null = says("null");
    let by_text = || Some(wordings.into_iter().find(is_worded).filter(|_| !is_null)?.1);
    Some(format!("std::{}", by_name.or_else(by_text)?))
}

const STANDARD: [&str; 15] = [
    "bad_alloc",
    "bad_array_new_length",
    "bad_cast",
    "bad_function_call",
    "bad_typeid",
    "domain_error",
    "future_error",
    "invalid_argument",
    "length_error",
    "logic_error",
    "out_of_range",
    "overflow_error",
    "range_error",
    "runtime_error",
    "system_error",
];

/// libc++abi prints its last words in one call, whose buffer is still there below the stack pointer.
fn said_on_stack(scene: &Scene) -> Option<Thrown> {
    const START: &[u8] = b" uncaught exception of type ";
    const DEPTH: u64 = 16 << 10;
    let space = scene.space;
    scene.calls().find(|at| space.module_name(*at).is_some_and(|it| it.starts_with("libc++")))?;
    let below = space.memory.from(scene.sp().checked_sub(DEPTH)?)?.get(..DEPTH as usize)?;
    let text = c_text(&below[memchr::memmem::find(below, START)? + START.len()..])?;
    let (kind, _) = text.split_once(": ")?;
    let kind = Some(TypeName::Plain(kind.to_owned()));
    Some(Thrown { kind, is_uncaught: true, ..Thrown::default() })
}
