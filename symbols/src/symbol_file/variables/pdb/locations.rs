//! The records that say where a variable is, which the `pdb` crate does not read.

use std::ops::Range;

use native::Cpu;
use native::bytes::{u16_at, u32_at};
use symbolic::debuginfo::pdb::pdb::{AddressMap, PdbInternalRva, PdbInternalSectionOffset};

use super::super::table::{Location, Span};
use super::super::{Op, Operator};
use super::registers;

const S_DEFRANGE: u16 = 0x113f;
const S_DEFRANGE_REGISTER: u16 = 0x1141;
const S_DEFRANGE_FRAMEPOINTER_REL: u16 = 0x1142;
const S_DEFRANGE_FRAMEPOINTER_REL_FULL_SCOPE: u16 = 0x1144;
const S_DEFRANGE_REGISTER_REL: u16 = 0x1145;

pub fn is_range(kind: u16) -> bool {
    (S_DEFRANGE..=S_DEFRANGE_REGISTER_REL).contains(&kind)
}

/// The registers that a function counts from.
#[derive(Default)]
pub struct Frame {
    locals: Option<u16>,
    arguments: Option<u16>,
}

impl Frame {
    pub fn read(cpu: Cpu, fields: &[u8]) -> Option<Self> {
        let flags = u32_at(fields, 22)?;
        let [locals, arguments] = [14, 16].map(|bit| registers::frame_base(cpu, flags >> bit));
        Some(Self { locals, arguments })
    }

    /// In a realigned frame the two differ, and an inlined call's argument could be under either.
    pub fn base(&self, is_argument: bool, is_own: bool) -> Option<u16> {
        match is_argument {
            true => self.arguments.filter(|_| is_own || self.arguments == self.locals),
            false => self.locals,
        }
    }
}

pub struct Locator<'a, 's> {
    pub cpu: Cpu,
    pub addresses: &'a AddressMap<'s>,
}

impl Locator<'_, '_> {
    /// `part` counts from `start`. A binary that was rearranged has it in several places.
    pub fn code(&self, start: PdbInternalSectionOffset, part: Range<u32>) -> Vec<Span> {
        let from = start.to_internal_rva(self.addresses);
        let at = |distance| from?.0.checked_add(distance).map(PdbInternalRva);
        let Some((start, end)) = at(part.start).zip(at(part.end)) else { return Vec::new() };
        let ranges = self.addresses.rva_ranges(start..end);
        ranges.filter_map(|range| Span::of(range.start.0..range.end.0)).collect()
    }

    /// For a variable in a register, or else at `offset` from one.
    pub fn program(&self, register: u16, offset: Option<i32>, bytes: u8) -> Option<Vec<Op>> {
        let (register, width) = registers::named(self.cpu, register)?;
        match offset {
            Some(offset) => Some(in_memory(register, offset, bytes)),
            None => (bytes <= width).then(|| vec![Op::Register(register)]),
        }
    }

    /// `base` is the register that the function counts this variable from.
    pub fn ranges(
        &self,
        kind: u16,
        fields: &[u8],
        base: Option<u16>,
        bytes: u8,
    ) -> Option<Vec<Location>> {
        let offset = |at| u32_at(fields, at).map(u32::cast_signed);
        // Either flag says that the value may be another, or only a part.
        let register = || u16_at(fields, 0).filter(|_| u16_at(fields, 2) == Some(0));
        let (program, range_at) = match kind {
            S_DEFRANGE_REGISTER => (self.program(register()?, None, bytes)?, 4),
            S_DEFRANGE_REGISTER_REL => (self.program(register()?, Some(offset(4)?), bytes)?, 8),
            S_DEFRANGE_FRAMEPOINTER_REL => (in_memory(base?, offset(0)?, bytes), 4),
            S_DEFRANGE_FRAMEPOINTER_REL_FULL_SCOPE => {
                let program = in_memory(base?, offset(0)?, bytes);
                return Some(vec![Location { span: None, program }]);
            }
            _ => return None,
        };
        let range = fields.get(range_at..)?;
        let start = PdbInternalSectionOffset::new(u16_at(range, 4)?, u32_at(range, 0)?);
        let length = u32::from(u16_at(range, 6)?);
        let gaps = range[8..].as_chunks::<4>().0.iter().map(|&[a, b, c, d]| {
            let [start, length] = [[a, b], [c, d]].map(|it| u32::from(u16::from_le_bytes(it)));
            start..start + length
        });
        let mut gaps = Vec::from_iter(gaps.chain(std::iter::once(length..length)));
        gaps.sort_by_key(|gap| gap.start);
        let (mut from, mut locations) = (0, Vec::new());
        for gap in gaps {
            for span in self.code(start, from..gap.start.min(length).max(from)) {
                locations.push(Location { span: Some(span), program: program.clone() });
            }
            from = from.max(gap.end);
        }
        Some(locations)
    }
}

fn in_memory(base: u16, offset: i32, bytes: u8) -> Vec<Op> {
    vec![
        Op::Register(base),
        Op::Constant(offset.into()),
        Op::Binary(Operator::Add),
        Op::Load(bytes),
    ]
}
