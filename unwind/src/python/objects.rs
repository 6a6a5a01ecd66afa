//! Reading CPython's frames, code objects and strings.

use std::cell::Cell;

use crash::Frame;
use native::bytes::u32_at;

use super::layout::Layout;
use super::lines;
use crate::walk::Memory;

const MAX_CHARACTERS: u64 = 1024;
/// Of the tables of lines of all frames together.
const MAX_TABLE_BYTES: u64 = 32 << 20;
/// Flags of a type.
const IS_BYTES: u64 = 1 << 27;
const IS_TEXT: u64 = 1 << 28;

pub struct Objects<'a> {
    memory: &'a Memory<'a>,
    pub layout: Layout,
    table_bytes_left: Cell<u64>,
}

impl<'a> Objects<'a> {
    pub fn new(memory: &'a Memory<'a>, layout: Layout) -> Self {
        Self { memory, layout, table_bytes_left: MAX_TABLE_BYTES.into() }
    }

    pub fn word(&self, address: u64, offset: u64) -> Option<u64> {
        self.memory.word(address.checked_add(offset)?, 8)
    }

    pub fn bytes(&self, address: u64, offset: u64) -> Option<&'a [u8]> {
        self.memory.from(address.checked_add(offset)?)
    }

    pub fn type_of(&self, object: u64) -> Option<u64> {
        self.field(object, 8)
    }

    /// The code that a frame runs, if both are what this version would have.
    pub fn code_of(&self, frame: u64) -> Option<u64> {
        let size_of = |object| self.field(self.type_of(object)?, 32);
        // From 3.14 on the lowest bits say how the reference is counted.
        let code = self.word(frame, self.layout.frame.code)? & !3;
        let fits = size_of(code)? == self.layout.code.size
            && self.layout.frame_size().is_none_or(|size| size_of(frame) == Some(size));
        fits.then_some(code)
    }

    pub fn call(&self, frame: u64) -> Option<Frame> {
        let (code, file) = (self.code_of(frame)?, self.layout.code.file);
        Some(Frame {
            file: Some(self.text(self.field(code, file)?)?.into()),
            line: self.line(frame, code),
            interpreted: true,
            ..Frame::named(self.text(self.field(code, file + 8)?)?)
        })
    }

    fn line(&self, frame: u64, code: u64) -> Option<u32> {
        let Layout { minor, head, code: layout, .. } = self.layout;
        let first = u32_at(self.bytes(code, head + layout.first_line)?, 0)?;
        // A frame that has not started is before its first instruction.
        let Ok(offset) = self.offset(frame, code)?.try_into() else { return Some(first) };
        let table = self.field(code, layout.lines).filter(|&it| self.is(it, IS_BYTES))?;
        let length = self.field(table, 16)?;
        self.table_bytes_left.set(self.table_bytes_left.get().checked_sub(length)?);
        let table = self.bytes(table, head + 32)?.get(..length as usize)?;
        (i64::from(first) + lines::find(minor, table, offset)?).try_into().ok()
    }

    /// Of the frame's instruction in its code, in bytes.
    fn offset(&self, frame: u64, code: u64) -> Option<i64> {
        let layout = &self.layout;
        let stored = self.word(frame, layout.frame.instruction)?;
        let start = match layout.minor {
            9 => return Some((stored as i32).into()),
            10 => return Some(2 * i64::from(stored as i32)),
            // Each thread can have its own copy of the instructions.
            14.. if layout.head > 0 => {
                let copy = u64::from(u32_at(self.bytes(frame, 72)?, 0)?);
                self.word(self.word(code, layout.code.size - 8)?, 8 + 8 * copy)?
            }
            _ => code.checked_add(layout.code.size)?,
        };
        Some(stored.wrapping_sub(start).cast_signed()).filter(|offset| *offset >= -2)
    }

    /// A string whose characters follow its head, as those of code objects do.
    fn text(&self, object: u64) -> Option<String> {
        let Layout { minor, head, .. } = self.layout;
        let length = self.field(object, 16).filter(|_| self.is(object, IS_TEXT))?;
        let state = self.field(object, 32)? >> if minor >= 14 && head > 0 { 8 } else { 2 };
        let (width, is_compact, is_ascii) = (state as usize & 7, state & 8 != 0, state & 16 != 0);
        let start = match (minor, is_ascii) {
            _ if !is_compact || !matches!(width, 1 | 2 | 4) => return None,
            (..=11, true) => 48,
            (..=11, false) => 72,
            (_, true) => 40,
            (_, false) => 56,
        };
        let size = length.min(MAX_CHARACTERS) as usize * width;
        let units = self.bytes(object, head + start)?.get(..size)?.chunks_exact(width);
        let numbers = units.map(|unit| unit.iter().rfold(0, |all, &it| all << 8 | u32::from(it)));
        Some(numbers.map(|it| char::from_u32(it).unwrap_or(char::REPLACEMENT_CHARACTER)).collect())
    }

    fn is(&self, object: u64, flag: u64) -> bool {
        self.type_of(object).and_then(|it| self.field(it, 168)).is_some_and(|it| it & flag != 0)
    }

    /// `offset` is that of a build with the global lock.
    fn field(&self, object: u64, offset: u64) -> Option<u64> {
        self.word(object, self.layout.head + offset)
    }
}
