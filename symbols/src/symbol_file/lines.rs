//! The line table of one unit of DWARF.

use std::borrow::Cow;
use std::ops::Range;

use symbolic::debuginfo::{FileInfo, LineInfo};

use super::dwarf::Unit;

pub struct Lines<'a> {
    /// The folder that the compiler ran in.
    pub folder: &'a [u8],
    files: Vec<FileInfo<'a>>,
    /// In order, with offsets in the module.
    pub rows: Vec<LineInfo<'a>>,
}

impl<'a> Lines<'a> {
    /// As much as can be read.
    pub fn of(unit: Unit<'a, '_>, load_address: u64) -> Self {
        let folder = unit.comp_dir.map_or(&[][..], |folder| folder.slice());
        let mut lines = Self { folder, files: Vec::new(), rows: Vec::new() };
        let Some(program) = unit.line_program.clone() else { return lines };
        let header = program.header();
        let text = |value| Cow::Borrowed(unit.attr_string(value).map_or(&[][..], |s| s.slice()));
        // Files count from one before DWARF 5.
        for number in 0..=header.file_names().len() as u64 {
            lines.files.push(header.file(number).map_or_else(FileInfo::default, |file| {
                let folder = file.directory(header).map(text).unwrap_or_default();
                FileInfo::new(folder, text(file.path_name()))
            }));
        }

        let (mut rows, mut is_discarded) = (program.rows(), None);
        while let Ok(Some((_, row))) = rows.next_row() {
            let address = row.address().wrapping_sub(load_address);
            if let Some(open) = lines.rows.last_mut().filter(|line| line.size.is_none()) {
                open.size = Some(address.saturating_sub(open.address));
            }
            // The linker leaves the lines of discarded functions at address zero.
            if row.end_sequence() {
                is_discarded = None;
            } else if !*is_discarded.get_or_insert(row.address() == 0) && address <= u32::MAX.into()
            {
                let (file, line) = (lines.file(row.file_index()), row.line().map_or(0, u64::from));
                lines.rows.push(LineInfo { address, size: None, file, line });
            }
        }
        lines.rows.retain(|line| line.size.is_some_and(|size| size > 0));
        lines.rows.sort_by_key(|line| line.address);
        lines
    }

    pub fn file(&self, number: u64) -> FileInfo<'a> {
        self.files.get(number as usize).cloned().unwrap_or_default()
    }

    /// The rows of some code, cut to fit it.
    pub fn within(&self, code: Range<u64>) -> impl Iterator<Item = LineInfo<'a>> {
        let first = self.rows.partition_point(|row| row.address <= code.start).saturating_sub(1);
        let rows = self.rows[first..].iter().take_while(move |row| row.address < code.end);
        rows.filter_map(move |row| {
            let address = row.address.max(code.start);
            let end = row.address.saturating_add(row.size?).min(code.end);
            (address < end).then(|| LineInfo { address, size: Some(end - address), ..row.clone() })
        })
    }
}
