//! The program headers and notes of an ELF file of either width.

use std::ops::Range;

use native::Cpu;
use object::LittleEndian as Le;
use object::elf::{self, FileHeader32, FileHeader64};
use object::read::elf::{FileHeader, NoteIterator, ProgramHeader};

pub struct Elf {
    pub cpu: Option<Cpu>,
    pub loads: Vec<Segment>,
    pub notes: Vec<Segment>,
}

pub struct Segment {
    pub offset: u64,
    pub file_size: u64,
    pub address: u64,
    pub memory_size: u64,
    pub align: u64,
    pub executable: bool,
    pub readable: bool,
    pub writable: bool,
}

impl Segment {
    pub fn addresses(&self) -> Range<u64> {
        self.address..self.address.saturating_add(self.memory_size)
    }
}

impl Elf {
    pub fn parse(bytes: &[u8]) -> object::Result<Self> {
        match bytes.get(4) {
            Some(1) => Self::parse_as::<FileHeader32<Le>>(bytes),
            _ => Self::parse_as::<FileHeader64<Le>>(bytes),
        }
    }

    fn parse_as<H: FileHeader<Endian = Le>>(bytes: &[u8]) -> object::Result<Self> {
        let header = H::parse(bytes)?;
        let headers = header.program_headers(header.endian()?, bytes)?;
        let segments = |kind| {
            let of_kind = headers.iter().filter(|segment| segment.p_type(Le) == kind);
            of_kind
                .map(|segment| Segment {
                    offset: segment.p_offset(Le).into(),
                    file_size: segment.p_filesz(Le).into(),
                    address: segment.p_vaddr(Le).into(),
                    memory_size: segment.p_memsz(Le).into(),
                    align: segment.p_align(Le).into(),
                    executable: segment.p_flags(Le).contains(elf::PF_X),
                    readable: segment.p_flags(Le).contains(elf::PF_R),
                    writable: segment.p_flags(Le).contains(elf::PF_W),
                })
                .collect()
        };
        let cpu = match (header.e_machine(Le), header.is_class_64()) {
            (elf::EM_386, false) => Some(Cpu::X86),
            (elf::EM_X86_64, true) => Some(Cpu::X86_64),
            (elf::EM_ARM, false) => Some(Cpu::Arm),
            (elf::EM_AARCH64, true) => Some(Cpu::Arm64),
            _ => None,
        };
        let mut notes: Vec<Segment> = segments(elf::PT_NOTE);
        notes.truncate(MAX_NOTE_SEGMENTS);
        Ok(Self { cpu, loads: segments(elf::PT_LOAD), notes })
    }
}

/// Files have up to three. Many that cover the same bytes would multiply the work.
const MAX_NOTE_SEGMENTS: usize = 8;

pub struct Note<'a> {
    pub owner: &'a [u8],
    pub kind: elf::NoteType,
    pub content: &'a [u8],
}

/// The notes in a segment, up to the first that is damaged. Both widths lay them out alike.
pub fn notes(segment: &[u8], align: u64) -> impl Iterator<Item = Note<'_>> {
    let align = if align == 8 { 8 } else { 4 };
    let mut notes = NoteIterator::<FileHeader64<Le>>::new(Le, align, segment).ok();
    std::iter::from_fn(move || {
        let note = notes.as_mut()?.next().ok()??;
        Some(Note { owner: note.name(), kind: note.n_type(Le), content: note.desc() })
    })
}
