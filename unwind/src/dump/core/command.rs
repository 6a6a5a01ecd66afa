//! The whole command line, of which a core's notes have only the first 79 bytes.

use crate::walk::Memory;

/// Of the arguments, the environment and the auxiliary vector together.
const MOST_WORDS: u64 = 1 << 16;
const MOST_BYTES: usize = 32 << 10;

/// A process starts with the count of its arguments on its stack, then pointers to them, to the
/// environment, and the auxiliary vector. `random` is the address of the bytes above those.
pub fn from_stack(memory: &Memory, size: usize, random: u64, vector: &[u8]) -> Option<String> {
    let step = size as u64;
    let downwards = |from: u64| (1..MOST_WORDS).map_while(move |n| from.checked_sub(n * step));
    let start = vector.get(..4 * size)?;
    let is_vector = |at: &u64| memory.from(*at).is_some_and(|bytes| bytes.starts_with(start));
    let vector = downwards(random - random % step).take(256).find(is_vector)?;
    let mut words = downwards(vector).map_while(|at| Some((at, memory.word(at, size)?)));
    let (at, count) = words.find(|(_, word)| (1..MOST_WORDS).contains(word))?;
    // Programs reorder the pointers and cut up the texts, but those stay side by side.
    let pointers = (1..=count).filter_map(|n| memory.word(at.checked_add(n * step)?, size));
    let pointers = pointers.filter(|pointer| *pointer > random);
    let (first, last) = (pointers.clone().min()?, pointers.max()?);
    let text = memory.from(first)?;
    let last = usize::try_from(last - first).ok()?.min(MOST_BYTES);
    let length =
        text.get(last..)?.iter().take(MOST_BYTES - last).take_while(|it| **it != 0).count();
    crate::dump::command_line(&text[..last + length])
}
