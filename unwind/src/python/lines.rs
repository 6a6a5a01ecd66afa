//! The three forms of a code object's table of lines.

/// The distance from the code's first line to that of the instruction at `offset`, in bytes.
pub fn find(minor: u8, table: &[u8], offset: u64) -> Option<i64> {
    match minor {
        ..=9 => Some(by_starts(table, offset)),
        10 => by_lengths(table, offset),
        _ => by_locations(table, offset),
    }
}

fn pairs(table: &[u8]) -> impl Iterator<Item = (u64, i8)> {
    table.as_chunks().0.iter().map(|&[bytes, lines]| (bytes.into(), lines.cast_signed()))
}

/// Each pair steps to the start of a line.
fn by_starts(table: &[u8], offset: u64) -> i64 {
    let mut start = 0;
    let passed = pairs(table).take_while(|(bytes, _)| {
        start += bytes;
        start <= offset
    });
    passed.map(|(_, lines)| i64::from(lines)).sum()
}

/// Each pair is a stretch of code, and the step to its line.
fn by_lengths(table: &[u8], offset: u64) -> Option<i64> {
    let (mut end, mut line) = (0, 0);
    let mut stretches = pairs(table).map(|(bytes, step)| {
        let has_line = step != i8::MIN;
        (end, line) = (end + bytes, line + if has_line { step.into() } else { 0 });
        (end, has_line.then_some(line))
    });
    stretches.find(|(end, _)| offset < *end)?.1
}

/// Each entry starts with the only byte whose top bit is set, which has its form and its length.
fn by_locations(table: &[u8], offset: u64) -> Option<i64> {
    let (mut end, mut line) = (0, 0);
    for entry in table.chunk_by(|_, next| next & 0x80 == 0) {
        let form = entry[0] >> 3 & 15;
        line += match form {
            10..=12 => i64::from(form - 10),
            13 | 14 => signed(&entry[1..]),
            _ => 0,
        };
        end += 2 * (u64::from(entry[0] & 7) + 1);
        if offset < end {
            return (form != 15).then_some(line);
        }
    }
    None
}

/// Six bits a byte, the lowest first, and the very lowest is the sign.
fn signed(bytes: &[u8]) -> i64 {
    let digits = bytes.split_inclusive(|byte| byte & 0x40 == 0).next().unwrap_or_default();
    let value = digits.iter().take(6).rfold(0, |value, byte| value << 6 | i64::from(byte & 0x3f));
    if value & 1 == 0 { value >> 1 } else { -(value >> 1) }
}
