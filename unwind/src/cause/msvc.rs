//! A C++ exception under Microsoft's ABI.

use super::space::c_text;
use super::{Scene, Space, Thrown, TypeName, What, what};

pub const CODE: u32 = 0xe06d_7363;
/// `STATUS_UNWIND_CONSOLIDATE`.
const CATCHING: u32 = 0x8000_0029;
const STACK_WORDS: usize = 8192;
const BASES: u32 = 32;

/// The parameters are a version, the object, its `ThrowInfo` and, on 64 bits, the module's base.
pub fn read(space: &Space, parameters: &[u64]) -> Thrown {
    let mask = u64::MAX >> (64 - 8 * space.width());
    let parameter = |index: usize| parameters.get(index).map_or(0, |value| value & mask);
    let object = parameter(1);
    let types = catchable(space, parameter(2), parameter(3)).unwrap_or_default();
    let text = types.iter().find_map(|&(name, offset)| match name {
        ".?AVexception@std@@" => standard(space, object.checked_add(offset.into())?),
        ".H" => what::of_plain(space, object, "i"),
        ".PEAD" | ".PAD" => what::of_plain(space, object, "Pc"),
        _ => None,
    });
    let kind = types.first().map(|(name, _)| TypeName::Msvc((*name).to_owned()));
    Thrown { kind, what: text, is_uncaught: true, site: None }
}

/// The runtime's own filter aborts on an uncaught exception, whose record is then further up the
/// stack. So are those of earlier exceptions, but no live frame is where they were raised.
pub fn on_stack(scene: &Scene) -> Option<Thrown> {
    let space = scene.space;
    let mut records = space.words(scene.sp(), STACK_WORDS).filter(|(_, word)| *word as u32 == CODE);
    let (record, parameters) = records.find_map(|(record, _)| {
        let fields: Vec<u64> = space.words(record.checked_add(8)?, 7).map(|it| it.1).collect();
        let [_, raised_at, count, version, ..] = fields[..] else { return None };
        let is_live = scene.calls().any(|at| at == raised_at);
        let parameters = fields.get(3..3 + count as u8 as usize)?;
        (is_live && version as u32 >> 8 == 0x19_9305).then(|| (record, parameters.to_vec()))
    })?;
    // A block that caught it may have aborted. On 64 bits, such a block runs below a record of its own.
    let mut below = space.words(scene.sp(), STACK_WORDS).take_while(|(at, _)| *at < record);
    let is_uncaught = space.width() == 8 && below.all(|(_, word)| word as u32 != CATCHING);
    Some(Thrown { is_uncaught, ..read(space, &parameters) })
}

/// The types that could catch the object, its own first, each with its offset in the object.
fn catchable<'a>(space: &Space<'a>, info: u64, base: u64) -> Option<Vec<(&'a str, u32)>> {
    let follow = |from: u64, offset: u32| {
        let at = from.checked_add(offset.into())?;
        if space.width() == 8 { base.checked_add(space.u32(at)?.into()) } else { space.word(at) }
    };
    let list = follow(info, 12)?;
    let entry = |index| {
        let entry = follow(list, 4 + 4 * index)?;
        let name = follow(entry, 4)?.checked_add(2 * space.width())?;
        Some((type_name(space, name)?, space.u32(entry.checked_add(8)?)?))
    };
    Some((0..space.u32(list)?.min(BASES)).map_while(entry).collect())
}

/// The names lie among the module's variables, but never change.
fn type_name<'a>(space: &Space<'a>, address: u64) -> Option<&'a str> {
    let name = space.text(address).or_else(|| {
        let (module, offset) = space.modules.at(address)?;
        c_text(space.info.image(module)?.initial(offset)?)
    });
    name.filter(|name| name.starts_with('.'))
}

/// `std::exception` has its text after its table, in which `what()` follows the destructor.
fn standard(space: &Space, object: u64) -> Option<What> {
    let function = space.word(object).and_then(|table| space.field(table, 1));
    let exact = function.and_then(|function| what::returned(space, function, object, true));
    // The member is the text only for the standard `what()`.
    let name = function.and_then(|function| space.function_name(function));
    let is_overridden = name.is_some_and(|it| it.ends_with("::what") && !it.starts_with("std::"));
    if exact.is_none() && is_overridden {
        return Some(What::Unfollowed);
    }
    Some(What::Text(exact.or_else(|| space.text(space.field(object, 1)?))?.to_owned()))
}
