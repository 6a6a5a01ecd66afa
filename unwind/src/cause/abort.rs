//! The message that a C library keeps for debuggers before it aborts.

use native::bytes::{u32_at, u64_at};

use super::space::c_text;
use super::{Scene, Space};

const PAGE: u64 = 4096;
/// glibc's variables take a tenth of this.
const DATA_BYTES: usize = 1 << 20;
const LARGEST_MESSAGE: u64 = 1 << 20;
/// What bionic's message starts with since Android 10. Its size and its text follow.
const BIONIC_MAGIC: [u64; 2] = [0xb18e_4088_6ac3_88f0, 0xc6df_ba75_5a1d_e0b5];

pub fn message(scene: &Scene) -> Option<String> {
    let space = scene.space;
    let text = glibc(scene).or(scene.clues.failed_check.as_deref()).or_else(|| bionic(space))?;
    Some(text.trim().to_owned())
}

/// `__abort_msg` is the variable that points at a mapping of this form, so no symbol is needed.
fn glibc<'a>(scene: &Scene<'a>) -> Option<&'a str> {
    let space = scene.space;
    let is_libc = |name: &str| name.starts_with("libc.so") || name.starts_with("libc-");
    let libc = space.modules.list().iter().position(|module| is_libc(&module.name));
    // A program that is linked statically has the variable itself.
    let module = libc.or_else(|| scene.calls().find_map(|at| Some(space.modules.at(at)?.0)))?;
    let words = space.data_of(module, DATA_BYTES).flat_map(|(start, bytes)| {
        space.words(start, bytes.len() / space.cpu.word_size()).map(|(_, word)| word)
    });
    words.filter(|word| *word != 0 && word.is_multiple_of(PAGE)).find_map(|address| {
        let mapping = space.memory.from(address)?;
        let size = u64::from(u32_at(mapping, 0)?);
        let is_size = (PAGE..=LARGEST_MESSAGE).contains(&size) && size.is_multiple_of(PAGE);
        let text = c_text(mapping.get(4..).filter(|_| is_size)?)?;
        (text.contains(' ') && (text.ends_with('\n') || size > PAGE)).then_some(text)
    })
}

/// The mapping has a name, so the kernel never merges it with another.
fn bionic<'a>(space: &Space<'a>) -> Option<&'a str> {
    let is_marked = |bytes| [u64_at(bytes, 0), u64_at(bytes, 8)] == BIONIC_MAGIC.map(Some);
    let mut regions = space.memory.starting_in(0..=u64::MAX).iter();
    c_text(regions.find(|(_, bytes)| is_marked(bytes))?.1.get(16 + space.cpu.word_size()..)?)
}
