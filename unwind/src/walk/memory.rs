//! The parts of a process's memory that a dump holds.

use std::cell::Cell;

use native::bytes::word_at;

type Region<'a> = (u64, &'a [u8]);

#[derive(Default)]
pub struct Memory<'a> {
    /// Sorted, and none lies within another.
    regions: Vec<Region<'a>>,
    /// The region that was read last, since a walk reads one stack many times over.
    latest: Cell<usize>,
}

impl<'a> Memory<'a> {
    /// Each region is an address and the bytes there. They may overlap.
    pub fn new(mut regions: Vec<Region<'a>>) -> Self {
        let end = |&(start, bytes): &Region| start.saturating_add(bytes.len() as u64);
        regions.retain(|(_, bytes)| !bytes.is_empty());
        regions.sort_by_key(|region| (region.0, std::cmp::Reverse(end(region))));
        regions.dedup_by(|later, kept| end(later) <= end(kept));
        Self { regions, latest: Cell::default() }
    }

    /// The bytes from `address` to the end of its region.
    pub fn from(&self, address: u64) -> Option<&'a [u8]> {
        let after = self.regions.partition_point(|&(start, _)| start <= address);
        let region = *self.regions.get(after.checked_sub(1)?)?;
        self.latest.set(after - 1);
        region.1.get(usize::try_from(address - region.0).ok()?..).filter(|rest| !rest.is_empty())
    }

    /// The regions whose first address is in a range.
    pub fn starting_in(&self, range: std::ops::RangeInclusive<u64>) -> &[Region<'a>] {
        let from = &self.regions[self.regions.partition_point(|it| it.0 < *range.start())..];
        &from[..from.partition_point(|it| it.0 <= *range.end())]
    }

    pub fn word(&self, address: u64, size: usize) -> Option<u64> {
        let &(start, bytes) = self.regions.get(self.latest.get())?;
        let near = usize::try_from(address.wrapping_sub(start)).ok();
        near.and_then(|at| word_at(bytes, at, size))
            .or_else(|| word_at(self.from(address)?, 0, size))
    }
}
