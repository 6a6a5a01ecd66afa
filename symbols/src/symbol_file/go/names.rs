//! The functions, lines and inlined calls of a Go program without DWARF.

use std::borrow::Cow;
use std::ops::Range;

use symbolic::common::{Language, Name, NameMangling};
use symbolic::debuginfo::function_builder::FunctionBuilder;
use symbolic::debuginfo::{self, FileInfo, Object};

use super::Image;
use super::table::{Column, Function, Run, Table};
use crate::symbol_file::MAX_INLINE_DEPTH;

/// Gives each function to `found`. Any other kind of file has none.
pub fn functions(object: &Object, mut found: impl FnMut(&debuginfo::Function)) {
    let Some(image) = Image::of(object) else { return };
    let Some(table) = Table::find(&image) else { return };
    for function in table.functions() {
        let (files, lines) =
            (table.runs(&function, Column::File), table.runs(&function, Column::Line));
        // The table also lists C code that was linked in, but only the symbols name that well.
        if !lines.is_empty() {
            let inlined = table.inlined_runs(&function);
            found(&Source { table: &table, function, files, lines, inlined }.build());
        }
    }
}

struct Source<'a, 't> {
    table: &'t Table<'a>,
    function: Function<'a>,
    files: Vec<Run>,
    lines: Vec<Run>,
    inlined: Vec<Run>,
}

impl<'a> Source<'a, '_> {
    fn build(&self) -> debuginfo::Function<'a> {
        let size = |code: &Range<u32>| u64::from(code.end - code.start);
        let code = &self.function.code;
        let mut builder =
            FunctionBuilder::new(name(self.function.name), b"", code.start.into(), size(code));

        let all = [&self.files, &self.lines, &self.inlined].into_iter().flatten();
        let mut edges: Vec<u32> = all.flat_map(|(code, _)| [code.start, code.end]).collect();
        edges.sort_unstable();
        edges.dedup();
        for pair in edges.windows(2) {
            let (file, line) = self.place(pair[0]);
            builder.add_leaf_line(pair[0].into(), Some(size(&(pair[0]..pair[1]))), file, line);
        }
        for (code, number) in &self.inlined {
            for (depth, (callee, site)) in (0..).zip(self.calls(*number).into_iter().rev()) {
                let (file, line) = self.place(site);
                builder.add_inlinee(depth, name(callee), code.start.into(), size(code), file, line);
            }
        }
        builder.finish()
    }

    /// An inlined call and those around it, innermost first, each with the offset of its call.
    fn calls(&self, innermost: i32) -> Vec<(&'a str, u32)> {
        let call = |number| self.table.inlined_call(&self.function, number);
        let outwards = std::iter::successors(call(innermost), |(_, site)| {
            call(value_at(&self.inlined, *site)?)
        });
        outwards.take(MAX_INLINE_DEPTH - 1).collect()
    }

    fn place(&self, offset: u32) -> (FileInfo<'a>, u64) {
        let path = value_at(&self.files, offset).and_then(|it| self.table.file(&self.function, it));
        let file = FileInfo::new(Cow::default(), path.unwrap_or_default().as_bytes().into());
        (file, value_at(&self.lines, offset).and_then(|it| it.try_into().ok()).unwrap_or(0))
    }
}

fn value_at(runs: &[Run], offset: u32) -> Option<i32> {
    runs.get(runs.partition_point(|(code, _)| code.end <= offset)).map(|(_, value)| *value)
}

fn name(text: &str) -> Name<'_> {
    Name::new(text, NameMangling::Unmangled, Language::Go)
}
