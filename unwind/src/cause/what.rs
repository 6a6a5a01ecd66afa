//! The text of a thrown C++ object.

use native::Cpu;

use super::{Space, What, arm64, run_x64};

/// How far into an object its bases are looked for.
const OBJECT_WORDS: usize = 12;

pub fn is_in_runtime(space: &Space, address: u64) -> bool {
    let name = space.module_name(address).unwrap_or_default();
    name.starts_with("libstdc++") || name.starts_with("libc++")
}

/// The value of a number or a string. `name` is its type as the Itanium ABI spells it.
pub fn of_plain(space: &Space, object: u64, name: &str) -> Option<What> {
    let text = match name {
        "i" => space.u32(object)?.cast_signed().to_string(),
        "j" => space.u32(object)?.to_string(),
        "l" | "x" if space.width() == 8 => space.word(object)?.cast_signed().to_string(),
        "m" | "y" if space.width() == 8 => space.word(object)?.to_string(),
        "PKc" | "Pc" | "Ss" => space.text(space.word(object)?)?.to_owned(),
        _ if name.starts_with("NSt") && name.contains("12basic_stringIc") => {
            string_at(space, object)?.to_owned()
        }
        _ => return None,
    };
    Some(What::Text(text))
}

/// What `what()` would return. It follows the two destructors in the table of `std::exception`.
pub fn of_class(space: &Space, object: u64, info: u64) -> Option<What> {
    let is_base = |&(at, table): &(u64, u64)| {
        let to_top = object.wrapping_sub(at) & (u64::MAX >> (64 - 8 * space.width()));
        space.field(table, -1) == Some(info) && space.field(table, -2) == Some(to_top)
    };
    let mut bases = space.words(object, OBJECT_WORDS).filter(is_base).peekable();
    bases.peek()?;
    let exact = bases.find_map(|(base, table)| {
        let function = space.field(table, 2)?;
        let standard = || shared_string(space, space.field(base, 1)?);
        returned(space, function, base, false)
            .or_else(|| is_in_runtime(space, function).then(standard)?)
    });
    Some(exact.map_or(What::Unfollowed, |text| What::Text(text.to_owned())))
}

/// The text that a simple method returns.
pub fn returned<'a>(
    space: &Space<'a>,
    function: u64,
    object: u64,
    is_windows: bool,
) -> Option<&'a str> {
    space.text(match space.cpu {
        Cpu::X86_64 => run_x64::result(space, function, object, is_windows)?,
        Cpu::Arm64 => arm64::result(space, function, object)?,
        Cpu::X86 | Cpu::Arm => return None,
    })
}

/// The standard exceptions keep their text after its length, its capacity and a count.
fn shared_string<'a>(space: &Space<'a>, address: u64) -> Option<&'a str> {
    let length =
        space.field(address, -3).filter(|length| Some(*length) <= space.field(address, -2))?;
    terminated(space, address, length)
}

/// A `std::string` of libstdc++, or a long or short one of libc++.
fn string_at<'a>(space: &Space<'a>, at: u64) -> Option<&'a str> {
    let (first, second) = (space.word(at)?, space.field(at, 1)?);
    terminated(space, first, second).or_else(|| match first & 1 {
        1 => terminated(space, space.field(at, 2)?, second),
        _ => terminated(space, at.checked_add(1)?, Some((first & 0xff) >> 1).filter(|n| *n > 3)?),
    })
}

fn terminated<'a>(space: &Space<'a>, address: u64, length: u64) -> Option<&'a str> {
    space.from(address.checked_add(length)?).filter(|end| end.first() == Some(&0))?;
    space.counted_text(address, length)
}
