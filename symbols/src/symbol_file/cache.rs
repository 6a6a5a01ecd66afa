//! The converted form of a symbol file, which is mapped and used without parsing.
//!
//! The file is a magic number, a version, a BLAKE3 hash of the rest, and then each [`Section`] as
//! a length and its bytes, padded to a multiple of 8.

use std::io::{BufWriter, Write};
use std::ops::Range;
use std::path::Path;

use crash::ReadError;
use native::Function;
use native::bytes::{u32_at, u64_at};
use native::rules::Rules;
use serde::{Deserialize, Serialize};
use symbolic::common::ByteView;
use symbolic::symcache::{SYMCACHE_VERSION, SymCache};

use super::breakpad::Breakpad;
use super::supplement::MissingSupplements;
use super::variables::{Callee, Table, callee};
use super::{Call, SymbolInfo, calls, globals, symcache};

/// Raise this with any change to the layout or to what a conversion yields.
pub const CACHE_VERSION: u32 = 5;
const _: () = assert!(SYMCACHE_VERSION == 9, "a new SymCache format needs a new CACHE_VERSION");

const MAGIC: &[u8; 4] = b"SHSC";
const HASH: Range<usize> = 8..40;

#[derive(Clone, Copy)]
pub(super) enum Section {
    /// The [`Header`], as JSON.
    Header,
    /// Names from anything but a Breakpad file.
    SymCache,
    BreakpadText,
    BreakpadFunctions,
    BreakpadFiles,
    BreakpadOrigins,
    VariableRows,
    VariablePool,
    FinalSlots,
    SourceIndex,
    SourceTexts,
    Globals,
    /// The pieces of a [`native::image::Image`].
    Image,
    RulePages,
    RuleRows,
    RuleOps,
    Calls,
}

const SECTIONS: usize = Section::Calls as usize + 1;

#[derive(Serialize, Deserialize)]
pub(crate) struct Header {
    pub info: SymbolInfo,
    /// The address that the linker chose for the module's base.
    pub load_address: u64,
    /// The offsets that hold code. The start is zero and the end an estimate where the file does
    /// not tell.
    pub code: Range<u64>,
    /// Why some of the file's content is not in the cache.
    pub damage: Option<String>,
    pub lack: Option<MissingSupplements>,
}

/// A converted symbol file.
pub struct Cache {
    bytes: ByteView<'static>,
    sections: [Range<usize>; SECTIONS],
    pub(crate) header: Header,
}

impl Cache {
    /// Maps the file and checks its hash, which reads all of it once.
    pub fn open(path: &Path) -> Result<Self, ReadError> {
        let bytes = ByteView::open(path).map_err(ReadError::io(path))?;
        let damaged =
            || ReadError::Damaged(format!("the symbol cache {} is damaged", path.display()));
        let sections = checked_sections(&bytes).ok_or_else(damaged)?;
        let header = &bytes[sections[Section::Header as usize].clone()];
        let header = serde_json::from_slice(header).map_err(|_| damaged())?;
        Ok(Self { bytes, sections, header })
    }

    /// What the cache was made from.
    #[inline]
    pub fn info(&self) -> &SymbolInfo {
        &self.header.info
    }

    #[inline]
    pub(crate) fn rules(&self) -> Rules<'_> {
        Rules::new(
            self.section(Section::RulePages),
            self.section(Section::RuleRows),
            self.section(Section::RuleOps),
        )
    }

    #[inline]
    pub(crate) fn variables(&self) -> Table<'_> {
        Table::new(self.section(Section::VariableRows), self.section(Section::VariablePool))
    }

    /// Where the call that ends at `after` goes, if the file held the code.
    pub(crate) fn callee(&self, cpu: native::Cpu, after: u32) -> Option<Callee> {
        callee::of_call(cpu, self.image()?, self.section(Section::FinalSlots), after)
    }

    /// The index and the texts of a source bundle.
    pub(crate) fn sources(&self) -> (&[u8], &[u8]) {
        (self.section(Section::SourceIndex), self.section(Section::SourceTexts))
    }

    /// The calls at an offset, from the innermost inlined one to the function that holds them.
    pub(crate) fn calls_at(&self, offset: u32) -> Vec<Call<'_>> {
        match self.symcache() {
            Some(cache) => symcache::calls_at(&cache, offset),
            None => self.breakpad().calls_at(offset),
        }
    }

    pub(crate) fn function_at(&self, offset: u32) -> Option<Function> {
        match self.symcache() {
            Some(cache) => symcache::function_at(&cache, offset),
            None => self.breakpad().function_at(offset),
        }
    }

    pub(crate) fn variable_at(&self, offset: u32) -> Option<(std::borrow::Cow<'_, str>, u32)> {
        globals::at(self.section(Section::Globals), offset)
    }

    /// Where each function starts whose symbol passes `test`. This reads every symbol.
    pub(crate) fn starts_of(&self, test: impl Fn(&str) -> bool) -> Vec<u32> {
        match self.symcache() {
            Some(cache) => symcache::starts_of(&cache, test),
            None => self.breakpad().starts_of(test),
        }
    }

    /// Whether a call instruction ends at `offset`. Unknown if the file held no code.
    pub(crate) fn follows_call(&self, offset: u32) -> Option<bool> {
        calls::follows_call(self.section(Section::Calls), offset)
    }

    pub(crate) fn image(&self) -> Option<native::image::Image<'_>> {
        let pieces = Some(self.section(Section::Image)).filter(|pieces| !pieces.is_empty())?;
        Some(native::image::Image { linked_at: self.header.load_address, pieces })
    }

    /// Of two files of one kind, the one with more bytes of names is the less stripped.
    pub(crate) fn names_size(&self) -> usize {
        self.section(Section::SymCache).len() + self.breakpad_text().len()
    }

    /// The original of a Breakpad file; empty for the other kinds.
    pub(crate) fn breakpad_text(&self) -> &[u8] {
        self.section(Section::BreakpadText)
    }

    fn symcache(&self) -> Option<SymCache<'_>> {
        let bytes = Some(self.section(Section::SymCache)).filter(|bytes| !bytes.is_empty())?;
        SymCache::parse(bytes).ok()
    }

    fn breakpad(&self) -> Breakpad<'_> {
        let table = |section| bytemuck::try_cast_slice(self.section(section)).unwrap_or_default();
        Breakpad {
            text: self.breakpad_text(),
            functions: table(Section::BreakpadFunctions),
            files: table(Section::BreakpadFiles),
            origins: table(Section::BreakpadOrigins),
        }
    }

    #[inline]
    fn section(&self, section: Section) -> &[u8] {
        &self.bytes[self.sections[section as usize].clone()]
    }
}

fn checked_sections(bytes: &[u8]) -> Option<[Range<usize>; SECTIONS]> {
    let intact = bytes.starts_with(MAGIC)
        && u32_at(bytes, MAGIC.len())? == CACHE_VERSION
        && bytes.get(HASH)? == blake3::hash(&bytes[HASH.end..]).as_bytes();
    let mut sections = intact.then(<[Range<usize>; SECTIONS]>::default)?;
    let mut at = HASH.end;
    for section in &mut sections {
        let length = usize::try_from(u64_at(bytes, at)?).ok()?;
        *section = at + 8..(at + 8).checked_add(length).filter(|&end| end <= bytes.len())?;
        at = section.end.next_multiple_of(8);
    }
    Some(sections)
}

pub(crate) fn write_sources(
    info: &SymbolInfo,
    index: &[u8],
    texts: &[u8],
    out: &Path,
) -> std::io::Result<()> {
    let header =
        Header { info: info.clone(), load_address: 0, code: 0..0, damage: None, lack: None };
    write(out, &header, &[(Section::SourceIndex, index), (Section::SourceTexts, texts)])
}

/// Writes beside `out` and renames, so a kill leaves at most a temporary file. There is no fsync:
/// after a power cut the hash fails, and the cache can be made again.
pub(super) fn write(
    out: &Path,
    header: &Header,
    filled: &[(Section, &[u8])],
) -> std::io::Result<()> {
    let header = serde_json::to_vec(header)?;
    let mut sections = [&[][..]; SECTIONS];
    sections[Section::Header as usize] = &header;
    for &(section, bytes) in filled {
        sections[section as usize] = bytes;
    }
    let lengths = sections.map(|bytes| (bytes.len() as u64).to_le_bytes());
    let body = sections.iter().zip(&lengths).flat_map(|(&bytes, length)| {
        [&length[..], bytes, &[0; 8][..bytes.len().next_multiple_of(8) - bytes.len()]]
    });
    let mut hasher = blake3::Hasher::new();
    for part in body.clone() {
        hasher.update(part);
    }

    let folder = out.parent().filter(|path| *path != Path::new("")).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    let mut file = BufWriter::new(tempfile::NamedTempFile::new_in(folder)?);
    file.write_all(MAGIC)?;
    file.write_all(&CACHE_VERSION.to_le_bytes())?;
    file.write_all(hasher.finalize().as_bytes())?;
    for part in body {
        file.write_all(part)?;
    }
    file.into_inner()?.persist(out)?;
    Ok(())
}
