//! A file's bytes, and little-endian reads that fail, rather than panic, past their end.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crash::ReadError;
use symbolic_common::ByteView;

/// Below this, copying a file is quicker than mapping it.
const MAP_FROM_BYTES: u64 = 256 << 10;

/// Reads a small file, and maps a large one.
pub fn open(path: &Path) -> Result<ByteView<'static>, ReadError> {
    let read = || {
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        if size >= MAP_FROM_BYTES {
            return ByteView::map_file(file);
        }
        let mut bytes = Vec::with_capacity(size as usize);
        file.take(size).read_to_end(&mut bytes)?;
        Ok(ByteView::from_vec(bytes))
    };
    read().map_err(ReadError::io(path))
}

#[inline]
fn array_at<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

#[inline]
pub fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    array_at(bytes, at).map(u16::from_le_bytes)
}

#[inline]
pub fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    array_at(bytes, at).map(u32::from_le_bytes)
}

#[inline]
pub fn u64_at(bytes: &[u8], at: usize) -> Option<u64> {
    array_at(bytes, at).map(u64::from_le_bytes)
}

/// A pointer of `size` bytes, which is 4 or 8.
#[inline]
pub fn word_at(bytes: &[u8], at: usize, size: usize) -> Option<u64> {
    if size == 8 { u64_at(bytes, at) } else { u32_at(bytes, at).map(u64::from) }
}

/// As much of a range as a file that may be cut off still holds.
#[inline]
pub fn surviving(bytes: &[u8], start: u64, length: u64) -> &[u8] {
    let rest = usize::try_from(start).ok().and_then(|start| bytes.get(start..)).unwrap_or_default();
    usize::try_from(length).ok().and_then(|length| rest.get(..length)).unwrap_or(rest)
}

/// The text before the first zero byte.
pub fn c_string(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default())
}
