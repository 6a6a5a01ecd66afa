//! A Go program's ELF file, read by address as if it were loaded.

use std::cell::OnceCell;

use memchr::memmem;
use native::bytes::word_at;
use object::{Object as _, ObjectSection, ObjectSegment};
use rustc_hash::FxHashMap;
use symbolic::debuginfo::Object;

/// Real programs have a handful.
const MAX_SEGMENTS: usize = 16;
const MAX_CANDIDATES: usize = 64;

pub struct Image<'a> {
    pub file: object::File<'a>,
    pub load_address: u64,
    pub word_size: usize,
    segments: Vec<(u64, &'a [u8])>,
    /// The pointers that the loader fills in, by where they go.
    relocated: OnceCell<FxHashMap<u64, u64>>,
}

impl<'a> Image<'a> {
    /// None for any other file.
    pub fn of(object: &Object<'a>) -> Option<Self> {
        let Object::Elf(_) = object else { return None };
        let file = object::File::parse(object.data()).ok().filter(|it| it.is_little_endian())?;
        let marks = [".note.go.buildid", ".go.buildinfo", ".gopclntab"];
        marks.iter().find_map(|name| file.section_by_name(name))?;
        let segments = file.segments().filter_map(|it| Some((it.address(), it.data().ok()?)));
        Some(Self {
            load_address: object.load_address(),
            word_size: if file.is_64() { 8 } else { 4 },
            segments: segments.take(MAX_SEGMENTS).collect(),
            relocated: OnceCell::new(),
            file,
        })
    }

    /// The bytes from `address` to the end of its segment.
    pub fn from(&self, address: u64) -> Option<&'a [u8]> {
        self.segments.iter().find_map(|(start, bytes)| {
            bytes.get(address.checked_sub(*start)?.try_into().ok()?..).filter(|it| !it.is_empty())
        })
    }

    pub fn pointer(&self, address: u64) -> Option<u64> {
        let stored = word_at(self.from(address)?, 0, self.word_size).filter(|it| *it != 0);
        stored.or_else(|| self.relocated().get(&address).copied())
    }

    /// Where the table may be. Another linker can have merged its section into a larger one.
    pub fn table_candidates(&self) -> Vec<u64> {
        let mut names = [".gopclntab", ".data.rel.ro.gopclntab"].into_iter();
        match names.find_map(|name| self.file.section_by_name(name)) {
            Some(section) => vec![section.address()],
            None => self
                .places_of(&[0xff, 0xff, 0xff, 0, 0], |bytes, at| {
                    at > 0 && matches!(bytes[at - 1], 0xf0 | 0xf1 | 0xfa)
                })
                .map(|address| address - 1)
                .collect(),
        }
    }

    /// The addresses of the pointers to `target`.
    pub fn pointers_to(&self, target: u64) -> Vec<u64> {
        let bytes = &target.to_le_bytes()[..self.word_size];
        let relocated = self.relocated().iter().filter(|(_, value)| **value == target);
        let relocated = relocated.map(|(address, _)| *address).take(MAX_CANDIDATES);
        self.places_of(bytes, |_, _| true).chain(relocated).collect()
    }

    fn places_of(
        &self,
        needle: &[u8],
        test: fn(&[u8], usize) -> bool,
    ) -> impl Iterator<Item = u64> {
        let found = self.segments.iter().rev().flat_map(move |&(start, bytes)| {
            let hits = memmem::find_iter(bytes, needle).filter(move |&at| test(bytes, at));
            hits.filter_map(move |at| start.checked_add(at as u64))
        });
        found.take(MAX_CANDIDATES)
    }

    fn relocated(&self) -> &FxHashMap<u64, u64> {
        self.relocated.get_or_init(|| {
            let all = self.file.dynamic_relocations().into_iter().flatten();
            all.map(|(address, it)| (address, it.addend().cast_unsigned())).collect()
        })
    }
}
