//! The command line of a process. A core's notes have only its first 79 bytes.

use crate::walk::Memory;

/// Of the arguments, the environment and the auxiliary vector together.
const MOST_WORDS: u64 = 1 << 16;
const MOST_BYTES: usize = 32 << 10;
/// The key of the address of some random bytes, which lie between the vector and the texts.
pub const AT_RANDOM: u64 = 25;

/// From arguments that zero bytes divide.
pub fn joined(arguments: &[u8]) -> Option<String> {
    let line = String::from_utf8_lossy(&arguments[..arguments.len().min(MOST_BYTES)]);
    Some(line.replace('\0', " ").trim_end().to_owned()).filter(|line| !line.is_empty())
}

/// A Linux process starts with the count of its arguments on its stack, then pointers to them and
/// to the environment, the auxiliary vector, and the texts. `top` is an address above the vector.
pub fn from_stack(memory: &Memory, size: usize, top: u64) -> Option<String> {
    let step = size as u64;
    let below = |from: u64, stride: u64| {
        let addresses = (1..MOST_WORDS).map_while(move |n| from.checked_sub(n * stride));
        addresses.map_while(move |at| Some((at, memory.word(at, size)?)))
    };
    let is_near =
        |at: u64| memory.word(at + step, size).is_some_and(|it| it.wrapping_sub(at) < 4096);
    let (entry, _) =
        below(top - top % step, step).find(|&(at, key)| key == AT_RANDOM && is_near(at))?;
    let (before_vector, _) = below(entry, 2 * step).find(|(_, key)| !(1..64).contains(key))?;
    let (at, count) =
        below(before_vector, step).find(|(_, word)| (1..MOST_WORDS).contains(word))?;
    // Programs reorder the pointers and cut up the texts, but those stay side by side.
    let pointers = (1..=count).filter_map(|n| memory.word(at.checked_add(n * step)?, size));
    let pointers = pointers.filter(|pointer| *pointer > entry);
    let (first, last) = (pointers.clone().min()?, pointers.max()?);
    let text = memory.from(first)?;
    let last = usize::try_from(last - first).ok()?.min(MOST_BYTES);
    let length = text.get(last..)?.iter().take(MOST_BYTES).take_while(|it| **it != 0).count();
    joined(&text[..last + length])
}
