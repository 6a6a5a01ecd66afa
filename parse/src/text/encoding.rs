//! Tells text from binary data, finds its line ends, and decodes it.

use std::borrow::Cow;

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::code_page;
use crate::Error;

const SAMPLE_BYTES: usize = 16 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// UTF-8 or a legacy code page. One log can mix them, so each line is judged alone.
    Narrow,
    Utf16Le,
    Utf16Be,
}

impl Encoding {
    /// The encoding, and the text without what comes before its first character.
    pub fn detect(bytes: &[u8]) -> Result<(Self, &[u8]), Error> {
        // A log that was truncated while open starts with zeros. Pairs keep UTF-16 aligned.
        let zeros = 2 * bytes.chunks_exact(2).take_while(|pair| *pair == [0, 0]).count();
        let (encoding, text) = match &bytes[zeros..] {
            [] | [0] if zeros > 0 => return Err(Error::Binary),
            [0xff, 0xfe, text @ ..] => (Self::Utf16Le, text),
            [0xfe, 0xff, text @ ..] => (Self::Utf16Be, text),
            text => (Self::without_mark(sample(text)), text),
        };
        if is_binary(&encoding.decode_roughly(sample(text))) {
            Err(Error::Binary)
        } else {
            Ok((encoding, text))
        }
    }

    /// UTF-16 writes ASCII with a zero on one side: most of a trace, or at least its line ends.
    fn without_mark(sample: &[u8]) -> Self {
        let has_zero_at = |side: usize| {
            let ascii = sample.chunks_exact(2).filter(|pair| pair[side] == 0);
            let ascii: Vec<u8> =
                ascii.map(|pair| pair[1 - side]).filter(|c| matches!(c, 1..=127)).collect();
            let ends = |bytes| memchr::memchr_iter(b'\n', bytes).count();
            ascii.len() * 4 > sample.len() || ends(&ascii) > 2 && ends(&ascii) * 2 > ends(sample)
        };
        if has_zero_at(1) {
            Self::Utf16Le
        } else if has_zero_at(0) {
            Self::Utf16Be
        } else {
            Self::Narrow
        }
    }

    /// The length of the first line with its end, which is LF, CR LF or CR.
    pub fn line_length(self, text: &[u8]) -> usize {
        let (cr, lf): (&[u8], &[u8]) = match self {
            Self::Narrow => (b"\r", b"\n"),
            Self::Utf16Le => (b"\r\0", b"\n\0"),
            Self::Utf16Be => (b"\0\r", b"\0\n"),
        };
        let ends = memchr::memchr2_iter(b'\r', b'\n', text).map(|at| &text[at - at % cr.len()..]);
        let mut rests = ends.filter_map(|end| match end.strip_prefix(cr) {
            Some(rest) => Some(rest.strip_prefix(lf).unwrap_or(rest)),
            None => end.strip_prefix(lf),
        });
        text.len() - rests.next().map_or(0, <[u8]>::len)
    }

    /// How often the ASCII character `mark` occurs.
    pub fn count(self, mark: u8, text: &[u8]) -> usize {
        let pair = match self {
            Self::Narrow => return memchr::memchr_iter(mark, text).count(),
            Self::Utf16Le => [mark, 0],
            Self::Utf16Be => [0, mark],
        };
        text.chunks_exact(2).filter(|other| *other == pair).count()
    }

    /// Quick, and right for ASCII: enough to see whether the text deserves a closer look.
    pub fn decode_roughly(self, text: &[u8]) -> Cow<'_, str> {
        let encoding = match self {
            Self::Narrow => encoding_rs::UTF_8,
            Self::Utf16Le => UTF_16LE,
            Self::Utf16Be => UTF_16BE,
        };
        encoding.decode_without_bom_handling(text).0
    }

    pub fn decode(self, text: &[u8]) -> Cow<'_, str> {
        if self != Self::Narrow || str::from_utf8(text).is_ok() {
            return self.decode_roughly(text);
        }
        let lines = || text.split_inclusive(|byte| matches!(byte, b'\n' | b'\r'));
        let legacy: Vec<u8> =
            lines().filter(|line| is_legacy(line)).flatten().copied().take(SAMPLE_BYTES).collect();
        let code_page = code_page::guess(&legacy);
        lines()
            .map(|line| {
                if is_legacy(line) {
                    code_page.decode_without_bom_handling(line).0
                } else {
                    mended(line)
                }
            })
            .collect::<String>()
            .into()
    }
}

/// A line with a few stray bytes is still UTF-8.
fn is_legacy(line: &[u8]) -> bool {
    let (mut good, mut bad) = (0, 0);
    for chunk in line.utf8_chunks() {
        good += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        bad += usize::from(!chunk.invalid().is_empty());
    }
    good < 2 * bad
}

/// Stray bytes in UTF-8 mostly come from a Western code page.
fn mended(line: &[u8]) -> Cow<'_, str> {
    let stray = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
    let parts = line.utf8_chunks().flat_map(|chunk| [chunk.valid().into(), stray(chunk.invalid())]);
    parts.collect::<String>().into()
}

fn sample(text: &[u8]) -> &[u8] {
    text.get(..SAMPLE_BYTES).unwrap_or(text)
}

/// Text has few control characters. Zeros are left out: they pad logs, and fill half of any
/// UTF-16 that was appended to one.
fn is_binary(sample: &str) -> bool {
    let controls = sample.bytes().filter(|byte| matches!(byte, 1..=6 | 14..=26 | 28..=31)).count();
    controls > 1 && controls * 40 > sample.chars().filter(|&c| c != '\0').count()
}
