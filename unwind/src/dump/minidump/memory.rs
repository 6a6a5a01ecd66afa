//! The memory in a minidump, and its map of what was executable.

use minidump::format::{
    MINIDUMP_MEMORY_DESCRIPTOR as Descriptor, MINIDUMP_MEMORY_DESCRIPTOR64 as Descriptor64,
    MINIDUMP_MEMORY_INFO as Info, MINIDUMP_STREAM_TYPE as Type, MINIDUMP_THREAD as Thread,
};
use native::bytes::{surviving, u32_at, u64_at};

use super::Streams;
use crate::walk::{Memory, Protection};

/// The memory, and whether the file holds all that it lists.
pub fn read<'a>(streams: &Streams<'a>) -> (Memory<'a>, bool) {
    let mut is_whole = true;
    let mut regions = Vec::new();
    let stacks = streams.list::<Thread>(Type::ThreadListStream).map(|thread| thread.stack);
    let listed = stacks.chain(streams.list::<Descriptor>(Type::MemoryListStream));
    // In a full-memory dump a stack has no place of its own in the file.
    for region in listed.filter(|region| region.memory.rva != 0) {
        is_whole &= streams.is_whole(&region.memory);
        regions.push((streams.address(region.start_of_memory_range), streams.at(&region.memory)));
    }

    let full = streams.get(Type::Memory64ListStream);
    let mut at = u64_at(full, 8).unwrap_or(0);
    let count = u64_at(full, 0).unwrap_or(0) as usize;
    for region in streams.records::<Descriptor64>(full, 16).take(count) {
        let bytes = surviving(streams.file, at, region.data_size);
        is_whole &= bytes.len() as u64 == region.data_size;
        regions.push((streams.address(region.start_of_memory_range), bytes));
        at = at.saturating_add(region.data_size);
    }
    (Memory::new(regions), is_whole)
}

pub fn protections(streams: &Streams) -> Vec<Protection> {
    const ANY_EXECUTE: u32 = 0xf0;
    const ANY_READ: u32 = 0xee;
    const ANY_WRITE: u32 = 0xcc;
    const GUARD: u32 = 0x100;
    const FREE: u32 = 0x1_0000;
    let maps = String::from_utf8_lossy(streams.get(Type::LinuxMaps));
    let mut all: Vec<Protection> = maps.lines().filter_map(linux_mapping).collect();

    let list = streams.get(Type::MemoryInfoListStream);
    if all.is_empty() && u32_at(list, 4) == Some(48) {
        let header_size = u32_at(list, 0).unwrap_or(0) as usize;
        all.extend(streams.records::<Info>(list, header_size).map(|info| {
            let start = streams.address(info.base_address);
            let addresses = start..start.saturating_add(info.region_size);
            let allows = |any| info.protection & any != 0 && info.protection & GUARD == 0;
            Protection {
                addresses,
                executable: info.protection & ANY_EXECUTE != 0,
                readable: allows(ANY_READ),
                writable: allows(ANY_WRITE),
                mapped: info.state != FREE,
            }
        }));
    }
    all.sort_by_key(|protection| protection.addresses.start);
    all
}

/// Reads a line of `/proc/PID/maps`.
fn linux_mapping(line: &str) -> Option<Protection> {
    let (start, rest) = line.split_once('-')?;
    let (end, permissions) = rest.split_once(' ')?;
    let addresses = u64::from_str_radix(start, 16).ok()?..u64::from_str_radix(end, 16).ok()?;
    let [readable, writable, executable] =
        permissions.as_bytes().first_chunk()?.map(|it| it != b'-');
    Some(Protection { addresses, executable, readable, writable, mapped: true })
}
