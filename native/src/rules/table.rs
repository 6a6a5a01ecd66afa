//! The stored table: sorted rows that do not overlap, each pointing at a program.

use std::cmp::Reverse;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

use super::{Op, Rule, RuleKind};

/// A search of the whole table would miss the processor's cache at most of its steps.
const PAGE_BITS: u32 = 9;
/// One stray row at a high offset must not cost a page table for 4 GiB.
const MAX_PAGES_PER_ROW: usize = 16;
/// A longer program is left out.
pub const MAX_OPS: usize = u8::MAX as usize;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Row {
    start: u32,
    end: u32,
    first_op: u32,
    parameter_size: u16,
    op_count: u8,
    kind: u8,
}

/// A table under construction.
#[derive(Default)]
pub struct TableBuilder {
    rows: Vec<Row>,
    ops: Vec<Op>,
    /// Most functions share their programs with others.
    programs: FxHashMap<Box<[Op]>, u32>,
}

impl TableBuilder {
    /// Where rules overlap, the one that starts later wins, then the shorter, then the last added.
    pub fn add(&mut self, offsets: Range<u32>, rule: Rule) {
        let Ok(op_count) = u8::try_from(rule.ops.len()) else { return };
        let first_op = self.programs.get(rule.ops).copied().unwrap_or_else(|| {
            let first_op = self.ops.len() as u32;
            self.ops.extend(rule.ops);
            self.programs.insert(rule.ops.into(), first_op);
            first_op
        });
        let Range { start, end } = offsets;
        let (parameter_size, kind) = (rule.parameter_size, rule.kind as u8);
        self.rows.push(Row { start, end, first_op, parameter_size, op_count, kind });
    }

    /// Notes that the functions in `offsets` have no caller.
    pub fn add_outermost(&mut self, offsets: Range<u32>) {
        self.add(offsets, Rule { kind: RuleKind::Outermost, ..Rule::call(&[]) });
    }

    /// Drops the rules so far that start at an offset which passes `test`.
    pub fn remove(&mut self, test: impl Fn(u32) -> bool) {
        self.rows.retain(|row| !test(row.start));
    }

    pub fn finish(mut self) -> FinishedTable {
        self.rows.retain(|row| row.start < row.end);
        self.rows.sort_by_key(|row| (row.start, Reverse(row.end)));
        let mut flat = Vec::with_capacity(self.rows.len());
        let mut open: Vec<Row> = Vec::new();
        let mut done = 0;
        for next in self.rows.into_iter().map(Some).chain([None]) {
            let until = next.map_or(u32::MAX, |row| row.start);
            while let Some(&row) = open.last().filter(|_| done < until) {
                let end = row.end.min(until);
                if done < end {
                    flat.push(Row { start: done, end, ..row });
                    done = end;
                }
                open.pop_if(|row| row.end <= done);
            }
            done = until;
            open.extend(next);
        }
        let last_page = flat.last().map_or(0, |row| row.end >> PAGE_BITS);
        let last_page = (last_page as usize).min(flat.len() * MAX_PAGES_PER_ROW) as u32;
        let rows_before = |page| flat.partition_point(|row| row.start >> PAGE_BITS < page) as u32;
        let pages = (0..=last_page).map(rows_before).chain([flat.len() as u32]).collect();
        FinishedTable { pages, rows: flat, ops: self.ops }
    }
}

/// A finished table.
pub struct FinishedTable {
    /// For each page of code, how many rows start before it. The last page takes in all the rest.
    pages: Vec<u32>,
    rows: Vec<Row>,
    ops: Vec<Op>,
}

impl FinishedTable {
    pub fn pages(&self) -> &[u8] {
        bytemuck::cast_slice(&self.pages)
    }

    pub fn rows(&self) -> &[u8] {
        bytemuck::cast_slice(&self.rows)
    }

    #[inline]
    pub fn ops(&self) -> &[u8] {
        bytemuck::cast_slice(&self.ops)
    }

    #[inline]
    pub fn rules(&self) -> Rules<'_> {
        Rules { pages: &self.pages, rows: &self.rows, ops: self.ops() }
    }
}

/// A view of a finished table.
#[derive(Clone, Copy, Default)]
pub struct Rules<'a> {
    pages: &'a [u32],
    rows: &'a [Row],
    ops: &'a [u8],
}

impl<'a> Rules<'a> {
    #[inline]
    pub fn new(pages: &'a [u8], rows: &'a [u8], ops: &'a [u8]) -> Self {
        let pages = bytemuck::try_cast_slice(pages).unwrap_or_default();
        Self { pages, rows: bytemuck::try_cast_slice(rows).unwrap_or_default(), ops }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    #[inline]
    pub fn at(&self, offset: u32) -> Option<Rule<'a>> {
        let page = ((offset >> PAGE_BITS) as usize).min(self.pages.len().checked_sub(2)?);
        let &[first, end] = self.pages.get(page..)?.first_chunk()?;
        let in_page = self.rows.get(first as usize..end as usize)?;
        let after = first as usize + in_page.partition_point(|row| row.start <= offset);
        let row = self.rows.get(after.checked_sub(1)?).filter(|row| offset < row.end)?;
        let ops = self.ops.get(row.first_op as usize * size_of::<Op>()..)?;
        let ops = ops.get(..usize::from(row.op_count) * size_of::<Op>())?;
        Some(Rule {
            ops: bytemuck::checked::try_cast_slice(ops).ok()?,
            kind: bytemuck::checked::try_cast(row.kind).ok()?,
            parameter_size: row.parameter_size,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_inner_rule_interrupts_an_outer_one() {
        let mut table = TableBuilder::default();
        for (offsets, parameter_size) in
            [(4..6, 2), (2..9, 1), (8..10, 3), (12..13, 4), (12..13, 5)]
        {
            table.add(offsets, Rule { parameter_size, ..Rule::call(&[Op::constant(0)]) });
        }
        let compiled = table.finish();
        assert_eq!(compiled.ops.len(), 1);
        let rules = compiled.rules();
        let found = (0..14).map(|offset| rules.at(offset).map_or(0, |rule| rule.parameter_size));
        assert_eq!(found.collect::<Vec<_>>(), [0, 0, 1, 1, 2, 2, 1, 1, 3, 3, 0, 0, 5, 0]);
    }

    #[test]
    fn far_rules_are_found_in_a_small_table() {
        let mut table = TableBuilder::default();
        for start in [0x10, 0x7000_0000, 0xffff_0000] {
            table.add_outermost(start..start + 8);
        }
        let compiled = table.finish();
        assert!(compiled.pages.len() < 100);
        let found = [0x10, 0x7000_0007, 0x7000_0008, 0xffff_0000, u32::MAX]
            .map(|offset| compiled.rules().at(offset).is_some());
        assert_eq!(found, [true, true, false, true, false]);
    }
}
