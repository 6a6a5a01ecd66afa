//! Skims a log block by block, so that only the text around a trace is read closely.

use std::borrow::Cow;

use regex::Regex;

use super::{clean, encoding::Encoding, skimmer::Skimmer};
use crate::Error;

const BLOCK_BYTES: usize = 8 << 10;
/// A passage ends after this many blocks without a clue.
const QUIET_BLOCKS: usize = 2;
/// The start of a log is always read closely. That is all of a report, whose parts lie far apart.
const OPENING_BYTES: usize = 256 << 10;
/// A passage is cut at either of these, which bounds the heap.
const PASSAGE_BYTES: usize = 8 << 20;
const PASSAGE_LINES: usize = 100_000;
/// How far before a passage the lines that lead up to it are looked for.
const LEAD_UP_BYTES: usize = 32 << 10;

pub struct Passage<'a> {
    pub text: Cow<'a, str>,
    /// The passage reached its greatest size, so its last trace may go on in the next.
    pub is_cut: bool,
}

pub struct Passages<'a> {
    encoding: Encoding,
    log: &'a [u8],
    /// Matches any text that may be part of a crash. It is asked for only in a long log.
    clue: fn() -> &'static Regex,
    skimmer: Option<Skimmer>,
    line_bytes: usize,
    /// The last passage.
    start: usize,
    end: usize,
    resumes: bool,
    /// What ends a line for `grep -n` or an editor: LF, unless the log opens with none.
    line_end: u8,
    /// The offset up to which lines have been counted, and their number.
    counted: (usize, u64),
}

impl<'a> Passages<'a> {
    pub fn new(
        bytes: &'a [u8],
        clue: fn() -> &'static Regex,
        line_bytes: usize,
    ) -> Result<Self, Error> {
        let (encoding, log) = Encoding::detect(bytes)?;
        let has = |mark| encoding.count(mark, &log[..log.len().min(OPENING_BYTES)]) > 0;
        let line_end = if has(b'\n') || !has(b'\r') { b'\n' } else { b'\r' };
        Ok(Self {
            encoding,
            log,
            clue,
            skimmer: None,
            line_bytes,
            start: 0,
            end: 0,
            resumes: true,
            line_end,
            counted: (0, 0),
        })
    }

    pub fn next(&mut self) -> Result<Option<Passage<'a>>, Error> {
        self.start = self.end;
        if self.end == self.log.len() || !(self.resumes || self.skip_to_clue()?) {
            return Ok(None);
        }
        let (mut quiet, mut lines, mut is_cut) = (0, 0, false);
        while quiet < QUIET_BLOCKS && self.end < self.log.len() && !is_cut {
            let block = self.take_block()?;
            quiet = if self.end <= OPENING_BYTES || self.has_clue(block) { 0 } else { quiet + 1 };
            lines += count_lines(block);
            is_cut = self.end < self.log.len()
                && (self.end - self.start > PASSAGE_BYTES || lines > PASSAGE_LINES);
        }
        self.resumes = is_cut;
        let text = self.encoding.decode(&self.log[self.start..self.end]);
        Ok(Some(Passage { text, is_cut }))
    }

    pub fn is_at_end(&self) -> bool {
        self.end == self.log.len()
    }

    /// The line of the file at which the last passage starts, counted from 1. Lines are counted
    /// only when this is asked, so a healthy log does not pay for it.
    pub fn first_line(&mut self) -> u64 {
        let (offset, lines) = self.counted;
        let more = self.encoding.count(self.line_end, &self.log[offset..self.start]);
        self.counted = (self.start, lines + more as u64);
        self.counted.1 + 1
    }

    /// For each line of `text`, the line of the file that it is on. A progress bar's CR starts
    /// one of the former only.
    pub fn line_numbers(&self, text: &str, first: u64) -> Vec<u64> {
        let rows = text.lines().zip(first..).flat_map(|(line, n)| line.split('\r').map(move |_| n));
        if self.line_end == b'\n' {
            rows.collect()
        } else {
            rows.zip(first..).map(|(_, n)| n).collect()
        }
    }

    /// Some whole lines that come just before the last passage.
    pub fn text_before(&self) -> Cow<'a, str> {
        let from = self.start.saturating_sub(LEAD_UP_BYTES);
        let text = &self.log[from..self.start];
        self.encoding.decode(&text[if from > 0 { self.encoding.line_length(text) } else { 0 }..])
    }

    /// Makes the next passage start at this line of the last one, counted from 0.
    pub fn resume_at(&mut self, line: usize) {
        let passage = &self.log[..self.end];
        self.end =
            (0..line).fold(self.start, |at, _| at + self.encoding.line_length(&passage[at..]));
    }

    /// Moves `start` to the block before the next one with a clue.
    fn skip_to_clue(&mut self) -> Result<bool, Error> {
        while self.end < self.log.len() {
            let block_start = self.end;
            let block = self.take_block()?;
            if self.has_clue(block) {
                return Ok(true);
            }
            self.start = block_start;
        }
        Ok(false)
    }

    fn has_clue(&mut self, block: &[u8]) -> bool {
        let skimmer = self.skimmer.get_or_insert_with(|| Skimmer::new((self.clue)()));
        skimmer.is_match(&clean(&self.encoding.decode_roughly(block)))
    }

    /// The next whole lines.
    fn take_block(&mut self) -> Result<&'a [u8], Error> {
        let rest = &self.log[self.end..];
        let reach = rest.len().min(self.line_bytes.saturating_add(2 * BLOCK_BYTES));
        let least = reach.min(BLOCK_BYTES);
        let block = &rest[..least + self.encoding.line_length(&rest[least..reach])];
        let mut unchecked = block;
        while unchecked.len() > self.line_bytes {
            let length = self.encoding.line_length(unchecked);
            if length > self.line_bytes {
                return Err(Error::limit(
                    "",
                    "line_bytes",
                    self.line_bytes as u64,
                    "bytes in a line",
                ));
            }
            unchecked = &unchecked[length..];
        }
        self.end += block.len();
        Ok(block)
    }
}

/// Escaped line ends count, since each becomes a line.
fn count_lines(block: &[u8]) -> usize {
    let count = |end: &str| memchr::memmem::find_iter(block, end).count();
    count("\n").max(count("\r")) + count(r"\n") + count("#012")
}
