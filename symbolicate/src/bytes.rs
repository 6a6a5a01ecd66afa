//! Little-endian reads that fail, rather than panic, past the end.

fn array_at<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

pub fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    array_at(bytes, at).map(u16::from_le_bytes)
}

pub fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    array_at(bytes, at).map(u32::from_le_bytes)
}

pub fn u64_at(bytes: &[u8], at: usize) -> Option<u64> {
    array_at(bytes, at).map(u64::from_le_bytes)
}

/// A pointer of `size` bytes, which is 4 or 8.
pub fn word_at(bytes: &[u8], at: usize, size: usize) -> Option<u64> {
    if size == 8 { u64_at(bytes, at) } else { u32_at(bytes, at).map(u64::from) }
}

/// As much of a range as a file that may be cut off still holds.
pub fn surviving(bytes: &[u8], start: u64, length: u64) -> &[u8] {
    let rest = usize::try_from(start).ok().and_then(|start| bytes.get(start..)).unwrap_or_default();
    usize::try_from(length).ok().and_then(|length| rest.get(..length)).unwrap_or(rest)
}

/// The text before the first zero byte.
pub fn c_string(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default())
}
