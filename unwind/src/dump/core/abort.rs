//! Finds what a program said as it aborted, in a bounded number of reads.

use crash::identity::LastWords;
use native::bytes::u32_at;

use super::elf::Segment;
use super::notes::Mapping;
use crate::walk::Memory;

const PAGE: u64 = 4096;
/// The kernel merges neighbouring mappings, so this many pages at each end of one are tried.
const END_PAGES: u64 = 8;
const MOST_PAGES: usize = 2048;
const LARGEST_PAGE: u32 = 64 << 10;
const TEXT_BYTES: usize = 4000;
/// Words of the stack in which the frames from `abort` up to the `throw` lie.
const STACK_WORDS: u64 = 256;
/// The class that opens an exception's unwind header in libstdc++ and in libc++abi.
const EXCEPTION_CLASSES: [u64; 2] =
    [u64::from_be_bytes(*b"GNUCC++\0"), u64::from_be_bytes(*b"CLNGC++\0")];
/// The thrown object follows that header.
const HEADER_BYTES: u64 = 32;

/// glibc keeps the text of a failed check in a mapping of its own, which starts with its size.
pub fn failed_check(memory: &Memory, loads: &[Segment], files: &[Mapping]) -> Option<LastWords> {
    let is_file = |load: &Segment| {
        files.binary_search_by_key(&load.address, |file| file.addresses.start).is_ok()
    };
    // New mappings go into the highest gap.
    let anonymous = loads.iter().rev().filter(|load| !load.executable && !is_file(load));
    let pages = anonymous.flat_map(|load| {
        let count = load.file_size / PAGE;
        let low = count.min(END_PAGES);
        let ends = (0..low).chain(count.saturating_sub(END_PAGES).max(low)..count);
        ends.map(|page| load.address.wrapping_add(page * PAGE))
    });
    pages.take(MOST_PAGES).find_map(|address| {
        let page = memory.from(address)?;
        let size = u32_at(page, 0)?;
        let is_size = (1..=LARGEST_PAGE).contains(&size) && u64::from(size).is_multiple_of(PAGE);
        let line = text(page.get(4..).filter(|_| is_size)?)?.strip_suffix('\n')?;
        line.contains(' ').then(|| LastWords::Check(line.to_owned()))
    })
}

/// The frames of a `throw` point at the exception. The standard ones point at their `what()`.
pub fn uncaught_exception(memory: &Memory, stack: u64) -> Option<LastWords> {
    let word = |address: u64| memory.word(address, 8);
    let values = (0..STACK_WORDS).map_while(|index| word(stack.checked_add(index * 8)?));
    let mut headers = values.flat_map(|value| [value, value.wrapping_sub(HEADER_BYTES)]);
    let header = headers.find(|at| word(*at).is_some_and(|it| EXCEPTION_CLASSES.contains(&it)))?;
    let what = word(header.wrapping_add(HEADER_BYTES + 8)).and_then(|at| text(memory.from(at)?));
    Some(LastWords::Terminate(what.map(String::from)))
}

fn text(bytes: &[u8]) -> Option<&str> {
    let length = bytes.iter().take(TEXT_BYTES).position(|byte| *byte == 0)?;
    let text = str::from_utf8(&bytes[..length]).ok()?;
    (length > 0 && !text.contains(|c: char| c.is_control() && !c.is_whitespace())).then_some(text)
}
