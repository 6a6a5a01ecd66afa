//! Mutations for text. Changing single bytes seldom makes what breaks a parser of lines: a huge
//! number, a wide character at a cut, a missing field.

use std::hash::{DefaultHasher, Hash, Hasher};

const NUMBERS: [&str; 8] = [
    "0",
    "-1",
    "ffffffff",
    "4294967295",
    "9223372036854775807",
    "18446744073709551615",
    "ffffffffffffffff",
    "\u{663}\u{663}",
];
/// The last two change their length with their case.
const PIECES: [&str; 14] =
    ["é", "\u{2003}", "\u{1f4a5}", "(", ")", "[", "]", "<", ">", ":", " ", "\n", "İ", "\u{212a}"];

/// For `fuzz_mutator!`. Binary input, and some text, is left to libFuzzer.
pub fn mutate(data: &mut [u8], size: usize, max_size: usize, seed: u32) -> usize {
    let text = str::from_utf8(&data[..size]).ok().filter(|_| !seed.is_multiple_of(4));
    let Some(mut text) = text.map(str::to_owned) else {
        return libfuzzer_sys::fuzzer_mutate(data, size, max_size);
    };
    let mut state = DefaultHasher::new();
    let mut below = |bound: usize| {
        seed.hash(&mut state);
        state.finish() as usize % bound
    };
    for _ in 0..=below(1 + size / 200) {
        let at = text.floor_char_boundary(below(text.len() + 1));
        let next = |from: usize, test: fn(char) -> bool| {
            text[from..].find(test).map_or(text.len(), |length| from + length)
        };
        let (range, new) = match below(6) {
            0 | 1 => {
                let start = next(at, |c| c.is_ascii_digit());
                let start = if text[start..].starts_with("0x") { start + 2 } else { start };
                (start..next(start, |c| !c.is_ascii_hexdigit()), NUMBERS[below(NUMBERS.len())])
            }
            2 => (at..at, PIECES[below(PIECES.len())]),
            3 => (at..text.ceil_char_boundary(at + 1), PIECES[below(PIECES.len())]),
            4 => (at..next(at, |c| !c.is_alphanumeric()), ""),
            _ => (at..next(at, |c| c == '\n'), ""),
        };
        text.replace_range(range, new);
    }
    let size = text.floor_char_boundary(max_size);
    data[..size].copy_from_slice(&text.as_bytes()[..size]);
    size
}
