//! `.gopclntab`, as Go 1.16 and later write it.

use std::cell::Cell;
use std::ops::Range;

use native::bytes::{u32_at, word_at};
use native::names::MAX_NAME_BYTES;

use super::Image;

/// Each is named after the first version that wrote it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Format {
    Go16,
    Go18,
    Go20,
}

pub struct Table<'a> {
    image: &'a Image<'a>,
    format: Format,
    /// The size of the shortest instruction.
    quantum: u32,
    count: usize,
    names: &'a [u8],
    unit_files: &'a [u8],
    files: &'a [u8],
    values: &'a [u8],
    functions: &'a [u8],
    functions_address: u64,
    /// What the functions' addresses count from.
    text: u64,
    /// What the addresses of their further data count from.
    data: Option<u64>,
    /// Functions can share their runs, so the size of the file does not bound the work.
    runs_left: Cell<usize>,
}

pub struct Function<'a> {
    pub name: &'a str,
    /// As offsets in the module.
    pub code: Range<u32>,
    /// The place in `functions` of its record's fields after the address.
    fields: usize,
}

/// The fields of a function's record that lead to runs of values.
#[derive(Clone, Copy)]
pub enum Column {
    FrameSize = 12,
    File = 16,
    Line = 20,
}

/// A stretch of code, and what holds for all of it.
pub type Run = (Range<u32>, i32);

impl<'a> Table<'a> {
    pub fn find(image: &'a Image<'a>) -> Option<Self> {
        image.table_candidates().into_iter().find_map(|address| Self::at(image, address))
    }

    fn at(image: &'a Image<'a>, address: u64) -> Option<Self> {
        let (bytes, size) = (image.from(address)?, image.word_size);
        let [magic, 0xff, 0xff, 0xff, 0, 0, quantum @ (1 | 2 | 4), width] = *bytes.first_chunk()?
        else {
            return None;
        };
        let (format, first_part, data_field) = match magic {
            _ if usize::from(width) != size => return None,
            0xfa => (Format::Go16, 2, None),
            0xf0 => (Format::Go18, 3, Some(38)),
            0xf1 => (Format::Go20, 3, Some(40)),
            _ => return None,
        };
        let word = |index| word_at(bytes, 8 + index * size, size);
        let part = |index| bytes.get(word(first_part + index)?.try_into().ok()?..);
        // The runtime's record of the module starts with pointers to the table and to its names.
        let field = |module: u64, index| image.pointer(module.checked_add(index * size as u64)?);
        let names_address = address.checked_add(word(first_part)?);
        let mut modules = image.pointers_to(address).into_iter();
        let module = modules.find(|&module| field(module, 1) == names_address)?;
        Some(Self {
            image,
            format,
            quantum: quantum.into(),
            count: word(0)?.try_into().ok()?,
            names: part(0)?,
            unit_files: part(1)?,
            files: part(2)?,
            values: part(3)?,
            functions: part(4)?,
            functions_address: address.checked_add(word(first_part + 4)?)?,
            text: if format == Format::Go16 { 0 } else { field(module, 22)? },
            data: data_field.and_then(|index| field(module, index)),
            runs_left: Cell::new(bytes.len().saturating_mul(8)),
        })
    }

    pub fn functions(&self) -> impl Iterator<Item = Function<'a>> {
        let size = if self.format == Format::Go16 { self.image.word_size } else { 4 };
        let start = move |index: usize| {
            let at = 2 * index * size;
            let address = match self.format {
                Format::Go16 => self.pointer(at)?,
                _ => self.text.checked_add(u32_at(self.functions, at)?.into())?,
            };
            u32::try_from(address.checked_sub(self.image.load_address)?).ok()
        };
        (0..self.count).map_while(move |index| {
            let record = word_at(self.functions, (2 * index + 1) * size, size)?;
            let fields = u32::try_from(record).ok()? as usize + size;
            let name = text(self.names, u32_at(self.functions, fields)?).unwrap_or_default();
            let code = Some(start(index)?..start(index + 1)?).filter(|it| it.start <= it.end)?;
            self.spend(name.len() / 16)?;
            Some(Function { name, code, fields })
        })
    }

    pub fn runs(&self, function: &Function, column: Column) -> Vec<Run> {
        self.runs_in_field(function, column as usize)
    }

    pub fn file(&self, function: &Function, number: i32) -> Option<&'a str> {
        let index = self.field(function, 28)?.checked_add(number.try_into().ok()?)?;
        let file = text(self.files, u32_at(self.unit_files, 4 * index as usize)?)?;
        self.spend(file.len() / 256).map(|()| file)
    }

    /// The number of the innermost inlined call, which is -1 for the function's own code.
    pub fn inlined_runs(&self, function: &Function) -> Vec<Run> {
        let has_column = self.field(function, 24).is_some_and(|columns| columns > 2);
        if has_column { self.runs_in_field(function, self.fixed_size() + 8) } else { Vec::new() }
    }

    /// An inlined call's function, and an offset whose file and line are those of the call.
    pub fn inlined_call(&self, function: &Function, number: i32) -> Option<(&'a str, u32)> {
        let (size, name, site) = if self.format < Format::Go20 { (20, 12, 16) } else { (16, 4, 8) };
        let call = self.inlined_calls(function)?.get(usize::try_from(number).ok()? * size..)?;
        let site = function.code.start.checked_add(u32_at(call, site)?)?;
        let name = text(self.names, u32_at(call, name)?)?;
        self.spend(1 + name.len() / 256)?;
        function.code.contains(&site).then_some((name, site))
    }

    fn inlined_calls(&self, function: &Function) -> Option<&'a [u8]> {
        const INDEX: usize = 3;
        let columns_at = function.fields + self.fixed_size();
        self.functions.get(columns_at - 1).filter(|count| usize::from(**count) > INDEX)?;
        let (list, size) =
            (columns_at + 4 * self.field(function, 24)? as usize, self.image.word_size);
        self.image.from(match self.format {
            Format::Go16 => self.pointer(list.next_multiple_of(size) + INDEX * size)?,
            _ => self.data?.checked_add(u32_at(self.functions, list + 4 * INDEX)?.into())?,
        })
    }

    /// Each run is a change of the value and a length, both of seven bits a byte.
    fn runs_in_field(&self, function: &Function, field: usize) -> Vec<Run> {
        let start = self.field(function, field).filter(|start| *start != 0);
        let bytes = start.and_then(|at| self.values.get(at as usize..)).unwrap_or_default();
        let mut bytes = gimli::EndianSlice::new(bytes, gimli::LittleEndian);
        let mut number = || gimli::Reader::read_uleb128_u32(&mut bytes).ok();
        let (mut offset, mut value) = (function.code.start, -1_i32);
        let run = || {
            self.spend(1)?;
            let change = number().filter(|&it| it != 0 || offset == function.code.start)?;
            value = value.wrapping_add(((change >> 1) ^ (change & 1).wrapping_neg()).cast_signed());
            let end = offset.checked_add(number()?.checked_mul(self.quantum)?)?;
            let code = std::mem::replace(&mut offset, end)..end;
            (end <= function.code.end).then_some((code, value))
        };
        std::iter::from_fn(run).filter(|(code, _)| !code.is_empty()).collect()
    }

    fn fixed_size(&self) -> usize {
        if self.format < Format::Go20 { 36 } else { 40 }
    }

    fn field(&self, function: &Function, offset: usize) -> Option<u32> {
        u32_at(self.functions, function.fields + offset)
    }

    fn pointer(&self, at: usize) -> Option<u64> {
        self.image.pointer(self.functions_address.checked_add(at as u64)?)
    }

    fn spend(&self, runs: usize) -> Option<()> {
        self.runs_left.set(self.runs_left.get().checked_sub(runs)?);
        Some(())
    }
}

fn text(bytes: &[u8], at: u32) -> Option<&str> {
    let rest = native::bytes::surviving(bytes, at.into(), MAX_NAME_BYTES as u64);
    str::from_utf8(&rest[..memchr::memchr(0, rest).unwrap_or(rest.len())]).ok()
}
