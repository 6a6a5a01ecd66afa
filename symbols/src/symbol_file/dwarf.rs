//! An object's DWARF through gimli, for what symbolic does not read.

use std::borrow::Cow;
use std::convert::Infallible;

use gimli::{DwarfSections, EndianSlice, RunTimeEndian, SectionId};
use symbolic::debuginfo::Object;
use symbolic::debuginfo::dwarf::Dwarf as DwarfObject;

pub type Reader<'a> = EndianSlice<'a, RunTimeEndian>;
pub type Dwarf<'a> = gimli::Dwarf<Reader<'a>>;
pub type Header<'a> = gimli::UnitHeader<Reader<'a>>;
pub type Entry<'a> = gimli::DebuggingInformationEntry<Reader<'a>>;
pub type Unit<'a, 'b> = gimli::UnitRef<'b, Reader<'a>>;

pub struct Sections<'a> {
    bytes: DwarfSections<Cow<'a, [u8]>>,
    endian: RunTimeEndian,
    pub load_address: u64,
}

impl<'a> Sections<'a> {
    /// None for the kinds of file that neither GCC nor split DWARF is found in.
    pub fn of(object: &Object<'a>) -> Option<Self> {
        match object {
            Object::Elf(elf) => Some(Self::load(elf, elf.load_address())),
            Object::Pe(pe) => Some(Self::load(pe, pe.load_address())),
            _ => None,
        }
    }

    pub fn of_any(object: &Object<'a>) -> Option<Self> {
        match object {
            Object::MachO(mach) => Some(Self::load(mach, mach.load_address())),
            _ => Self::of(object),
        }
    }

    fn load(object: &impl DwarfObject<'a>, load_address: u64) -> Self {
        let Ok(bytes) = DwarfSections::load(|id| {
            let section = is_used(id).then(|| object.section(&id.name()[1..])).flatten();
            Ok::<_, Infallible>(section.map_or(Cow::default(), |found| found.data))
        });
        Self { bytes, endian: object.endianity(), load_address }
    }

    pub fn dwarf(&self) -> Dwarf<'_> {
        self.bytes.borrow(|bytes| EndianSlice::new(bytes, self.endian))
    }

    /// The units that can be read.
    pub fn units<'b>(dwarf: &Dwarf<'b>) -> impl Iterator<Item = gimli::Unit<Reader<'b>>> {
        let mut headers = dwarf.units();
        std::iter::from_fn(move || headers.next().ok()?)
            .filter_map(|header| dwarf.unit(header).ok())
    }
}

/// The others are not worth decompressing.
fn is_used(section: SectionId) -> bool {
    !matches!(section, SectionId::DebugMacinfo | SectionId::DebugMacro)
}
