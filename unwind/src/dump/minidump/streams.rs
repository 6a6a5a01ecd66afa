//! Record-by-record access to a minidump's lists.
//!
//! The minidump crate gives a list whole or not at all. Here, one bad record or a missing end
//! costs only itself.

use minidump::format::{MINIDUMP_LOCATION_DESCRIPTOR as Location, MINIDUMP_STREAM_TYPE as Type};
use minidump::system_info::Os;
use minidump::{Endian, Minidump};
use native::bytes::surviving;
use scroll::Pread;
use scroll::ctx::{SizeWith, TryFromCtx};

pub struct Streams<'a> {
    pub file: &'a [u8],
    pub endian: Endian,
    directory: Vec<(u32, Location)>,
    is_windows: bool,
}

impl<'a> Streams<'a> {
    pub fn new(dump: &Minidump<&[u8]>, file: &'a [u8], os: Os) -> Self {
        let directory =
            dump.all_streams().map(|entry| (entry.stream_type, entry.location)).collect();
        Self { file, endian: dump.endian, directory, is_windows: os == Os::Windows }
    }

    pub fn are_whole(&self) -> bool {
        self.directory.iter().all(|(_, location)| self.is_whole(location))
    }

    pub fn is_whole(&self, location: &Location) -> bool {
        self.at(location).len() == location.data_size as usize
    }

    pub fn at(&self, location: &Location) -> &'a [u8] {
        surviving(self.file, location.rva.into(), location.data_size.into())
    }

    /// Empty if the stream is absent.
    pub fn get(&self, stream: Type) -> &'a [u8] {
        self.location(stream).map_or(&[], |location| self.at(location))
    }

    /// The records of a stream that starts with a 32-bit count.
    pub fn list<T>(&self, stream: Type) -> impl Iterator<Item = T> + use<'a, T>
    where
        T: TryFromCtx<'a, Endian, Error = scroll::Error> + SizeWith<Endian>,
    {
        let bytes = self.get(stream);
        let count = bytes.pread_with::<u32>(0, self.endian).unwrap_or(0);
        let unpadded = 4 + u64::from(count) * T::size_with(&self.endian) as u64;
        // Some 64-bit writers align the first record.
        let is_padded =
            self.location(stream).is_some_and(|at| u64::from(at.data_size) == unpadded + 4);
        self.records(bytes, if is_padded { 8 } else { 4 }).take(count as usize)
    }

    pub fn records<T>(&self, bytes: &'a [u8], mut at: usize) -> impl Iterator<Item = T> + use<'a, T>
    where
        T: TryFromCtx<'a, Endian, Error = scroll::Error>,
    {
        let endian = self.endian;
        std::iter::from_fn(move || bytes.gread_with(&mut at, endian).ok())
    }

    /// Windows extends the sign of a 32-bit process's addresses, but not that of its registers.
    /// In a 64-bit process no such address is in use.
    pub fn address(&self, stored: u64) -> u64 {
        let is_extended = self.is_windows && stored >= 0xffff_ffff_8000_0000;
        if is_extended { stored & 0xffff_ffff } else { stored }
    }

    /// Up to `most` UTF-16 units of the string at `at` in the file, unless it is empty.
    pub fn text(&self, at: u64, most: usize) -> Option<String> {
        let text = self.file.get(usize::try_from(at).ok().filter(|&at| at != 0)?..)?;
        let length = self.records::<u32>(text, 0).next()? as usize / 2;
        let units: Vec<u16> = self.records(text, 4).take(length.min(most)).collect();
        (!units.is_empty()).then(|| String::from_utf16_lossy(&units))
    }

    fn location(&self, stream: Type) -> Option<&Location> {
        self.directory.iter().find(|(kind, _)| *kind == stream as u32).map(|(_, location)| location)
    }
}
