//! Names from a Breakpad file, read from its text through an index.
//!
//! Nine lines in ten are line records, and crashes reach few of them. So conversion only notes
//! where each function starts, and a lookup parses that one function. Unreadable lines are skipped.

use std::borrow::Cow;

use bytemuck::{Pod, Zeroable};
use native::{Function, names};

use super::{Call, MAX_INLINE_DEPTH};

/// Where in the text a record's fields start, by address or by number.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Entry {
    key: u32,
    /// The size of a `FUNC`. Zero for a `PUBLIC`, which reaches to the next entry.
    size: u32,
    at: u64,
}

#[derive(Default)]
pub struct Index {
    pub functions: Vec<Entry>,
    pub files: Vec<Entry>,
    pub origins: Vec<Entry>,
    pub first_stack_record: usize,
}

impl Index {
    pub fn of(text: &[u8]) -> Self {
        let mut index = Self { first_stack_record: text.len(), ..Self::default() };
        for newline in memchr::memchr_iter(b'\n', text) {
            if text.get(newline + 1).is_some_and(|first| b"FIPS".contains(first)) {
                index.add(text, newline + 1);
            }
        }
        index.files.sort_by_key(|file| file.key);
        index.origins.sort_by_key(|origin| origin.key);
        index.functions.sort_by_key(|function| (function.key, function.size == 0));
        index.functions.dedup_by(|later, kept| {
            later.key == kept.key || (later.size == 0 && later.key - kept.key < kept.size)
        });
        index
    }

    pub fn last_start(&self) -> u32 {
        self.functions.last().map_or(0, |function| function.key)
    }

    fn add(&mut self, text: &[u8], start: usize) -> Option<()> {
        let line = line_at(text, start as u64);
        let mut fields = Fields(line);
        let record = fields.word()?;
        let (table, key, size) = match record {
            b"FUNC" | b"PUBLIC" => {
                fields.0 = fields.0.strip_prefix(b"m ").unwrap_or(fields.0);
                let address = fields.hex()?;
                let size =
                    if record == b"FUNC" { fields.hex().filter(|&size| size > 0)? } else { 0 };
                (&mut self.functions, address, size)
            }
            b"FILE" => (&mut self.files, fields.decimal()?, 0),
            b"INLINE_ORIGIN" => (&mut self.origins, fields.decimal()?, 0),
            b"STACK" => {
                self.first_stack_record = self.first_stack_record.min(start);
                return None;
            }
            _ => return None,
        };
        table.push(Entry { key, size, at: (start + line.len() - fields.0.len()) as u64 });
        Some(())
    }
}

pub struct Breakpad<'a> {
    pub text: &'a [u8],
    pub functions: &'a [Entry],
    pub files: &'a [Entry],
    pub origins: &'a [Entry],
}

/// An `INLINE` record: at `file` and `line`, the function named by `origin` was inlined.
struct Inline {
    depth: u32,
    line: u32,
    file: Option<u32>,
    origin: u32,
}

impl<'a> Breakpad<'a> {
    pub fn function_at(&self, offset: u32) -> Option<Function> {
        let entry = self.entry_at(offset)?;
        let parameter_size = Fields(line_at(self.text, entry.at)).hex().unwrap_or(0);
        Some(Function { start: entry.key, parameter_size })
    }

    pub fn starts_of(&self, test: impl Fn(&str) -> bool) -> Vec<u32> {
        let found = self.functions.iter().filter(|entry| test(&self.symbol(entry)));
        found.map(|entry| entry.key).collect()
    }

    pub fn calls_at(&self, offset: u32) -> Vec<Call<'a>> {
        let Some(entry) = self.entry_at(offset) else { return Vec::new() };
        let mut inlines = Vec::new();
        let (mut place, mut first_line) = (None, None);
        for line in lines(self.text.get(entry.at as usize..).unwrap_or_default()).skip(1) {
            if let Some(fields) = line.strip_prefix(b"INLINE ") {
                inlines.extend(inline_at(Fields(fields), offset));
            } else if [&b"FUNC "[..], b"PUBLIC ", b"STACK "].iter().any(|end| line.starts_with(end))
            {
                break;
            } else if place.is_none() {
                place = place_at(Fields(line), offset);
                first_line.get_or_insert(line);
            }
        }
        inlines.sort_by_key(|inline| std::cmp::Reverse(inline.depth));
        inlines.dedup_by_key(|inline| inline.depth);
        inlines.truncate(MAX_INLINE_DEPTH);

        let (mut line, mut file) = place.map_or((0, None), |(line, file)| (line, Some(file)));
        let mut calls = Vec::with_capacity(inlines.len() + 1);
        for inline in inlines {
            let (symbol, own_file) = self.origin(&inline).unwrap_or_default();
            calls.push(Call { symbol, file: self.file(file.or(own_file)), line });
            (line, file) = (inline.line, inline.file);
        }
        // Where a call's file is not recorded, it is that in which the function starts.
        let file = file.or_else(|| {
            let first = first_line.filter(|_| !calls.is_empty())?;
            Some(place_at(Fields(first), entry.key)?.1)
        });
        calls.push(Call { symbol: self.symbol(entry), file: self.file(file), line });
        calls
    }

    fn entry_at(&self, offset: u32) -> Option<&Entry> {
        let after = self.functions.partition_point(|entry| entry.key <= offset);
        let entry = self.functions.get(after.checked_sub(1)?)?;
        (entry.size == 0 || offset.wrapping_sub(entry.key) < entry.size).then_some(entry)
    }

    fn symbol(&self, function: &Entry) -> Cow<'a, str> {
        let mut fields = Fields(line_at(self.text, function.at));
        let _parameter_size = fields.word();
        fields.rest()
    }

    fn file(&self, number: Option<u32>) -> Option<String> {
        Some(self.numbered(self.files, number?)?.rest().into_owned())
    }

    /// The name of an inlined function, and in the older format its file.
    fn origin(&self, inline: &Inline) -> Option<(Cow<'a, str>, Option<u32>)> {
        let mut fields = self.numbered(self.origins, inline.origin)?;
        let file = if inline.file.is_none() { fields.decimal() } else { None };
        Some((fields.rest(), file))
    }

    fn numbered(&self, table: &[Entry], number: u32) -> Option<Fields<'a>> {
        let found = table.binary_search_by_key(&number, |entry| entry.key).ok()?;
        Some(Fields(line_at(self.text, table[found].at)))
    }
}

/// Reads `address size line file`, if it covers `offset`.
fn place_at(mut fields: Fields, offset: u32) -> Option<(u32, u32)> {
    fields.range_holds(offset)?.then_some(())?;
    Some((fields.decimal()?, fields.decimal()?))
}

/// Reads `depth line file origin (address size)+`, if it covers `offset`. Files written in 2021
/// lack `file`.
fn inline_at(mut fields: Fields, offset: u32) -> Option<Inline> {
    let has_file = fields.0.split(|&byte| byte == b' ').count().is_multiple_of(2);
    let (depth, line) = (fields.decimal()?, fields.decimal()?);
    let file = if has_file { Some(fields.decimal()?) } else { None };
    let origin = fields.decimal()?;
    while !fields.range_holds(offset)? {}
    Some(Inline { depth, line, file, origin })
}

pub(super) fn lines(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let end = memchr::memchr(b'\n', text).map_or(text.len(), |newline| newline + 1);
        let line = text.split_off(..end).filter(|line| !line.is_empty())?;
        Some(line.trim_ascii_end())
    })
}

fn line_at(text: &[u8], at: u64) -> &[u8] {
    text.get(at as usize..).and_then(|rest| lines(rest).next()).unwrap_or_default()
}

/// The part of a record that has not been read yet.
pub(super) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn word(&mut self) -> Option<&'a [u8]> {
        let end = self.0.iter().position(|&byte| byte == b' ').unwrap_or(self.0.len());
        let (word, rest) = self.0.split_at(end);
        self.0 = rest.trim_ascii_start();
        (!word.is_empty()).then_some(word)
    }

    pub fn hex(&mut self) -> Option<u32> {
        number(self.word()?, 16)
    }

    fn decimal(&mut self) -> Option<u32> {
        number(self.word()?, 10)
    }

    fn range_holds(&mut self, offset: u32) -> Option<bool> {
        let (start, size) = (self.hex()?, self.hex()?);
        Some(offset.wrapping_sub(start) < size)
    }

    fn rest(self) -> Cow<'a, str> {
        names::symbol(self.0)
    }
}

pub(super) fn number(digits: &[u8], radix: u32) -> Option<u32> {
    digits.iter().try_fold(0u32, |value, &digit| {
        value.checked_mul(radix)?.checked_add(char::from(digit).to_digit(radix)?)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn calls(text: &str, offset: u32) -> Vec<String> {
        let Index { functions, files, origins, .. } = &Index::of(text.as_bytes());
        let calls = Breakpad { text: text.as_bytes(), functions, files, origins }.calls_at(offset);
        let show = |c: Call| format!("{} {}:{}", c.symbol, c.file.unwrap_or_default(), c.line);
        calls.into_iter().map(show).collect()
    }

    #[test]
    fn reads_inlines_past_bad_lines_and_without_a_final_newline() {
        let text = "MODULE\r\nFILE 0 a.c\r\nFILE 7 b c.h\r\nINLINE_ORIGIN 0 mid\r\n\
                    INLINE_ORIGIN 1 leaf(int, int)\r\nFUNC m 10 20 0 main\r\n\
                    INLINE 0 5 0 0 10 2 18 8\r\nINLINE 1 9 7 1 1a 2\r\nnoise\r\n10 a 4 0\r\n1a 6 2 7";
        assert_eq!(calls(text, 0x1b), ["leaf(int, int) b c.h:2", "mid b c.h:9", "main a.c:5"]);
        assert_eq!(calls(text, 0x14), ["main a.c:4"]);
        assert_eq!(calls(text, 0x28), ["main :0"]);
        assert_eq!(calls(text, 0x30), [""; 0]);
    }

    #[test]
    fn reads_the_older_inline_records() {
        let text = "MODULE\nFILE 0 a.c\nFILE 1 b.h\nFILE 2 c.h\nINLINE_ORIGIN 0 1 mid\n\
                    INLINE_ORIGIN 1 -1 leaf\nFUNC 10 8 0 main\nINLINE 0 5 0 12 4\nINLINE 1 7 1 12 4\n\
                    10 2 4 0\n12 6 2 2";
        assert_eq!(calls(text, 0x13), ["leaf c.h:2", "mid b.h:7", "main a.c:5"]);
    }

    #[test]
    fn a_public_symbol_reaches_to_the_next_function_and_yields_to_one() {
        let text = "MODULE\nFUNC 20 10 0 f\nPUBLIC 10 0 p\nPUBLIC 20 0 alias\nPUBLIC 24 0 inner\n";
        assert_eq!(calls(text, 0x1f), ["p :0"]);
        assert_eq!(calls(text, 0x25), ["f :0"]);
        assert_eq!(calls(text, 0x31), [""; 0]);
    }
}
