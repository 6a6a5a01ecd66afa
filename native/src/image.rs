//! A binary's code and constants, which most dumps leave out.
//!
//! Each piece is stored as its offset in the module, whether it is writable, its length, and its bytes.

use crate::bytes::u32_at;

const HEADER_BYTES: usize = 12;
/// Binaries have a handful.
pub const MAX_PIECES: usize = 64;

#[derive(Clone, Copy)]
pub struct Image<'a> {
    /// The base that the pointers in it assume.
    pub linked_at: u64,
    pub pieces: &'a [u8],
}

impl<'a> Image<'a> {
    /// Appends a piece to what will be [`Image::pieces`].
    pub fn add(pieces: &mut Vec<u8>, offset: u32, is_writable: bool, bytes: &[u8]) {
        let Ok(length) = u32::try_from(bytes.len()) else { return };
        pieces.extend([offset, is_writable.into(), length].map(u32::to_le_bytes).as_flattened());
        pieces.extend(bytes);
    }

    /// The bytes from `offset` to the end of their piece, unless the process could change them.
    pub fn constant(&self, offset: u32) -> Option<&'a [u8]> {
        self.find(offset).filter(|(is_writable, _)| !is_writable).map(|(_, bytes)| bytes)
    }

    /// Likewise, as they were when the process started.
    pub fn initial(&self, offset: u32) -> Option<&'a [u8]> {
        self.find(offset).map(|(_, bytes)| bytes)
    }

    /// The pieces that the process could not change, each after its offset.
    pub fn constants(&self) -> impl Iterator<Item = (u32, &'a [u8])> {
        self.all().filter(|(_, is_writable, _)| !is_writable).map(|(start, _, it)| (start, it))
    }

    fn find(&self, offset: u32) -> Option<(bool, &'a [u8])> {
        self.all().find_map(|(start, is_writable, bytes)| {
            let rest = bytes.get(offset.checked_sub(start)? as usize..)?;
            (!rest.is_empty()).then_some((is_writable, rest))
        })
    }

    fn all(&self) -> impl Iterator<Item = (u32, bool, &'a [u8])> {
        let mut rest = self.pieces;
        let next = move || {
            let (start, flag, length) = (u32_at(rest, 0)?, u32_at(rest, 4)?, u32_at(rest, 8)?);
            let (bytes, after) = rest[HEADER_BYTES..].split_at_checked(length as usize)?;
            rest = after;
            Some((start, flag != 0, bytes))
        };
        std::iter::from_fn(next).take(MAX_PIECES)
    }
}
