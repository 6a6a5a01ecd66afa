//! Adapters that keep a stream's faults visible and its length bounded.

use std::cell::Cell;
use std::io::{self, Read};

use super::kind::HEAD_BYTES;

/// The first bytes, and a reader of the rest that repeats any error met on the way.
pub fn read_head(input: &mut dyn Read) -> (Vec<u8>, impl Read) {
    let mut head = Vec::new();
    let error = input.take(HEAD_BYTES as u64).read_to_end(&mut head).err();
    (head, AfterHead { error, input })
}

struct AfterHead<'a> {
    error: Option<io::Error>,
    input: &'a mut dyn Read,
}

impl Read for AfterHead<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.error.take().map_or_else(|| self.input.read(buffer), Err)
    }
}

/// Fails when more is read than the owner of `allowance` has granted.
pub struct LimitedReader<'a> {
    pub input: &'a mut dyn Read,
    pub allowance: &'a Cell<u64>,
}

impl Read for LimitedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        let left = self.allowance.get().checked_sub(count as u64);
        self.allowance.set(left.ok_or_else(|| io::Error::other("a header is too long"))?);
        Ok(count)
    }
}

/// Fails when the input ends before its stated size, which the tar crate lets pass.
pub struct ExactSizeReader<R> {
    pub input: R,
    pub left: u64,
}

impl<R: Read> Read for ExactSizeReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        if count == 0 && self.left > 0 && !buffer.is_empty() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.left = self.left.saturating_sub(count as u64);
        Ok(count)
    }
}
