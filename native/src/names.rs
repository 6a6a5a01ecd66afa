//! How long a name may be. Every frame repeats its names, so one huge name would cost without end.

use std::borrow::Cow;

use crash::Frame;

/// A function or a source file, as a frame shows it.
pub const MAX_NAME_BYTES: usize = 4096;
/// The file name of a module.
pub const MAX_MODULE_BYTES: usize = 1024;
/// What is read of a name in a symbol file. A mangled one shrinks when it loses its parameters.
pub const MAX_SYMBOL_BYTES: usize = 64 << 10;

const MARK: &str = "…";

/// At most `most` bytes, the last of which mark a cut.
pub fn cut<'a>(name: impl Into<Cow<'a, str>>, most: usize) -> Cow<'a, str> {
    let name = name.into();
    if name.len() <= most {
        return name;
    }
    [&name[..name.floor_char_boundary(most - MARK.len())], MARK].concat().into()
}

/// The text of a name in a symbol file.
#[inline]
pub fn symbol(bytes: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_SYMBOL_BYTES)])
}

/// The length of the frames' functions and files together.
#[inline]
pub fn bytes_in(frames: &[Frame]) -> usize {
    let names = frames.iter().flat_map(|frame| frame.function.iter().chain(&frame.file));
    names.map(|name| name.len()).sum()
}
