//! A process's address space: the dump's memory, and where that has gaps, its binaries.

use native::Cpu;
use native::bytes::{u32_at, word_at};

use crate::modules::{CodeInfo, ModuleMap};
use crate::walk::Memory;

const TEXT_BYTES: usize = 4096;

pub struct Space<'a> {
    pub cpu: Cpu,
    pub memory: &'a Memory<'a>,
    pub modules: &'a ModuleMap,
    pub info: &'a dyn CodeInfo,
}

impl<'a> Space<'a> {
    /// The size of a pointer.
    pub fn width(&self) -> u64 {
        self.cpu.word_size() as u64
    }

    /// The bytes from `address` on, as far as they lie in one piece.
    pub fn from(&self, address: u64) -> Option<&'a [u8]> {
        self.memory.from(address).or_else(|| self.in_binary(address))
    }

    /// Like [`Space::from`], but a piece of the dump that ends too soon gives way to the binary.
    pub fn at_least(&self, address: u64, length: usize) -> Option<&'a [u8]> {
        let dumped = self.memory.from(address);
        dumped.filter(|it| it.len() >= length).or_else(|| self.in_binary(address)).or(dumped)
    }

    fn in_binary(&self, address: u64) -> Option<&'a [u8]> {
        let (module, offset) = self.modules.at(address)?;
        self.info.image(module)?.constant(offset)
    }

    /// A pointer that comes from a binary is moved to where that was loaded.
    pub fn word(&self, address: u64) -> Option<u64> {
        self.memory.word(address, self.cpu.word_size()).or_else(|| {
            let (module, offset) = self.modules.at(address)?;
            let image = self.info.image(module)?;
            let word = word_at(image.constant(offset)?, 0, self.cpu.word_size())?;
            let inside = word.wrapping_sub(image.linked_at);
            let is_pointer =
                image.linked_at != 0 && Some(inside) < self.modules.list()[module].size;
            Some(if is_pointer { inside.wrapping_add(address - u64::from(offset)) } else { word })
        })
    }

    /// The word that lies `index` words from `address`.
    pub fn field(&self, address: u64, index: i64) -> Option<u64> {
        self.word(address.checked_add_signed(index * self.width().cast_signed())?)
    }

    pub fn u32(&self, address: u64) -> Option<u32> {
        u32_at(self.at_least(address, 4)?, 0)
    }

    /// Up to `most` words of the dump from `start` on, each after its address.
    pub fn words(&self, start: u64, most: usize) -> impl Iterator<Item = (u64, u64)> + use<'a> {
        let size = self.cpu.word_size();
        let words = self.memory.from(start).unwrap_or_default().chunks_exact(size).take(most);
        words.enumerate().map(move |(index, word)| {
            (start.wrapping_add((index * size) as u64), word_at(word, 0, size).unwrap_or(0))
        })
    }

    /// The text that ends in a zero byte.
    pub fn text(&self, address: u64) -> Option<&'a str> {
        let is_whole = |bytes: &&[u8]| bytes.len() >= TEXT_BYTES || bytes.contains(&0);
        c_text(self.memory.from(address).filter(is_whole).or_else(|| self.in_binary(address))?)
    }

    /// The text of `length` bytes, or the start of a long one.
    pub fn counted_text(&self, address: u64, length: u64) -> Option<&'a str> {
        let length = usize::try_from(length).ok()?;
        let bytes = self.at_least(address, length)?.get(..length)?;
        readable(&bytes[..length.min(TEXT_BYTES)])
    }

    pub fn wide_text(&self, address: u64) -> Option<String> {
        let units = self.from(address)?.as_chunks().0.iter().map(|unit| u16::from_le_bytes(*unit));
        let units: Vec<u16> = units.take(TEXT_BYTES).take_while(|unit| *unit != 0).collect();
        readable(String::from_utf16(&units).ok()?.as_bytes()).map(String::from)
    }

    pub fn function_name(&self, address: u64) -> Option<crash::Text> {
        let (module, offset) = self.modules.at(address)?;
        self.info.name_at(module, offset)
    }

    pub fn module_name(&self, address: u64) -> Option<&'a str> {
        Some(&self.modules.list()[self.modules.at(address)?.0].name)
    }

    /// The dumped pieces of a module, up to `most` bytes each, from its end back. The first is
    /// what follows the module, which is where its zeroed variables lie.
    pub fn data_of(&self, module: usize, most: usize) -> impl Iterator<Item = (u64, &'a [u8])> {
        const PIECES: usize = 6;
        let module = &self.modules.list()[module];
        let base = module.base.unwrap_or_default().0;
        let pieces = self.memory.starting_in(base..=base.saturating_add(module.size.unwrap_or(0)));
        pieces.iter().rev().take(PIECES).map(move |&(at, it)| (at, &it[..it.len().min(most)]))
    }
}

/// The text before the first zero byte, or the start of a long one.
pub fn c_text(bytes: &[u8]) -> Option<&str> {
    let length = bytes.iter().take(TEXT_BYTES).position(|byte| *byte == 0);
    readable(bytes.get(..length.unwrap_or(TEXT_BYTES))?)
}

fn readable(bytes: &[u8]) -> Option<&str> {
    let text = match str::from_utf8(bytes) {
        Err(cut) if cut.error_len().is_none() && bytes.len() == TEXT_BYTES => {
            str::from_utf8(&bytes[..cut.valid_up_to()]).ok()?
        }
        text => text.ok()?,
    };
    let is_binary = text.contains(|c: char| c.is_control() && !c.is_whitespace() && c != '\x1b');
    (!text.is_empty() && !is_binary).then_some(text)
}
