//! The text of the Rust panic that a thread is in.
//!
//! The standard library's types have no fixed layout, so they are known by how they point at each
//! other. A `PanicInfo` on the stack points at its `Location`, and at the message's `Arguments`.

use super::{Scene, Space, Words};

const STACK_WORDS: usize = 1024;
/// How far above a `PanicInfo` its arguments may lie.
const FRAME_BYTES: u64 = 64 << 10;

pub fn panic(scene: &Scene) -> Option<Words> {
    let space = scene.space;
    let stack: Vec<(u64, u64)> = space.words(scene.sp(), STACK_WORDS).collect();
    let infos = stack.windows(3).enumerate().filter_map(|(index, words)| {
        let [(at, arguments), (_, location), (_, flags)] = *words else { return None };
        let is_near = arguments.abs_diff(at) < FRAME_BYTES && flags & 0xfefe == 0;
        (is_near && is_location(space, location)).then_some((index, arguments))
    });
    let mut texts = infos.map(|(index, arguments)| {
        formatted(space, &stack[..index], arguments).or_else(|| literal(space, arguments))
    });
    // A panic while another unwinds only says so, and the outer one says why.
    let Some(first) = texts.next() else { return begun(scene, &stack) };
    Some(Words::Panic(texts.flatten().last().or(first).map(String::from)))
}

/// Before the 2021 edition, a panic with a literal has only that and its `Location`.
fn begun(scene: &Scene, stack: &[(u64, u64)]) -> Option<Words> {
    let space = scene.space;
    let text = stack.windows(3).find_map(|words| {
        let [(_, text), (_, length), (_, location)] = *words else { return None };
        (length < 4096 && is_location(space, location)).then(|| space.counted_text(text, length))?
    })?;
    let begins = |at: u64| {
        space.function_name(at.wrapping_sub(1)).is_some_and(|it| it.contains("begin_panic"))
    };
    scene.calls().any(begins).then(|| Words::Panic(Some(text.to_owned())))
}

/// A file's name and its length, a line and a column.
fn is_location(space: &Space, at: u64) -> bool {
    let check = || {
        let module = space.modules.at(at)?.0;
        let (file, length) = (space.word(at)?, space.field(at, 1)?);
        let numbers = at.checked_add(2 * space.width())?;
        let (line, column) = (space.u32(numbers)?, space.u32(numbers.checked_add(4)?)?);
        let is_shaped = space.modules.at(file)?.0 == module
            && (4..1024).contains(&length)
            && (1..1 << 20).contains(&line)
            && (1..1 << 12).contains(&column);
        let is_named = || space.counted_text(file, length).is_some_and(|it| it.ends_with(".rs"));
        Some(is_shaped && (space.from(file).is_none() || is_named()))
    };
    check().unwrap_or(false)
}

/// The panic's hook formats the message into a `String`, which lies beside a pointer to its source.
fn formatted<'a>(space: &Space<'a>, below: &[(u64, u64)], arguments: u64) -> Option<&'a str> {
    let is_source = |word| word == arguments || space.word(word) == Some(arguments);
    let string = |[a, b, length]: [u64; 3]| {
        let mut orders = [(a, b), (b, a)].into_iter();
        orders.find_map(|(capacity, text)| {
            let fits = length <= capacity && capacity < 1 << 24;
            space.counted_text(Some(text).filter(|_| fits)?, length)
        })
    };
    below.windows(4).rev().find_map(|words| {
        let [a, b, c, d] = std::array::from_fn(|index| words[index].1);
        string([a, b, c])
            .filter(|_| is_source(d))
            .or_else(|| string([b, c, d]).filter(|_| is_source(a)))
    })
}

/// Arguments without placeholders: a text with twice its length plus one, or in older releases a
/// list of one piece and an empty list of values.
fn literal<'a>(space: &Space<'a>, arguments: u64) -> Option<&'a str> {
    let (first, second) = (space.word(arguments)?, space.field(arguments, 1)?);
    match second {
        1 if space.field(arguments, 3)? == 0 => {
            space.counted_text(space.word(first)?, space.field(first, 1)?)
        }
        _ if second & 1 == 1 => space.counted_text(first, second >> 1),
        _ => None,
    }
}
