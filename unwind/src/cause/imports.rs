//! The names that a 64-bit ELF module imports, which tell of a library whose file is not at hand.

use native::Cpu;
use native::bytes::{u32_at, u64_at};
use object::elf::{DT_JMPREL, DT_PLTRELSZ, DT_RELA, DT_RELASZ, DT_STRTAB, DT_SYMTAB, PT_DYNAMIC};

use super::{Space, arm64};

const RELOCATIONS: usize = 1 << 20;
const RELOCATION_BYTES: usize = 24;
const SYMBOL_BYTES: u64 = 24;

/// The name of the first import whose slot passes `test`, in the module around `inside`.
pub fn find<'a>(space: &Space<'a>, inside: u64, test: impl Fn(u64) -> bool) -> Option<&'a str> {
    let base = inside - u64::from(space.modules.at(inside)?.1);
    let header = space.from(base).filter(|header| header.starts_with(b"\x7fELF\x02"))?;
    let is_fixed = header.get(16) == Some(&2);
    let bias = if is_fixed { 0 } else { base };
    let mut segments =
        header.get(usize::try_from(u64_at(header, 32)?).ok()?..)?.chunks(56).take(32);
    let dynamic = segments.find(|segment| u32_at(segment, 0) == Some(PT_DYNAMIC.0))?;
    let entries = space.from(bias.checked_add(u64_at(dynamic, 16)?)?)?.chunks_exact(16).take(256);
    let entries = entries.map_while(|it| u64_at(it, 0).filter(|tag| *tag != 0).zip(u64_at(it, 8)));
    let value = |tag: i64| Some(entries.clone().find(|entry| entry.0 == tag.cast_unsigned())?.1);
    // glibc's loader adds the base to these in place, and musl's does not.
    let address = |tag| value(tag).map(|at| if at < bias { at.wrapping_add(bias) } else { at });

    let table = |(start, size)| {
        let size = usize::try_from(value(size)?).ok()?;
        let bytes = space.at_least(address(start)?, size)?;
        Some(bytes[..size.min(bytes.len())].chunks_exact(RELOCATION_BYTES).take(RELOCATIONS))
    };
    let tables = [(DT_JMPREL.0, DT_PLTRELSZ.0), (DT_RELA.0, DT_RELASZ.0)];
    let symbol = tables.into_iter().filter_map(table).flatten().find_map(|relocation| {
        let symbol = u32_at(relocation, 12).filter(|symbol| *symbol != 0)?;
        test(bias.wrapping_add(u64_at(relocation, 0)?)).then_some(u64::from(symbol))
    })?;
    let name = space.u32(address(DT_SYMTAB.0)?.checked_add(symbol * SYMBOL_BYTES)?)?;
    space.text(address(DT_STRTAB.0)?.checked_add(name.into())?)
}

/// The name of the imported function whose call ends at `after`.
pub fn called<'a>(space: &Space<'a>, after: u64) -> Option<&'a str> {
    let relative = |end: u64| {
        let distance = space.u32(end.checked_sub(4)?)?;
        Some(end.wrapping_add_signed(distance.cast_signed().into()))
    };
    let slot = match (space.cpu, space.at_least(after.checked_sub(6)?, 6)?) {
        (Cpu::X86_64, [_, 0xe8, ..]) => {
            let stub = relative(after)?;
            let jump = space.from(stub)?.windows(2).take(6).position(|it| it == [0xff, 0x25])?;
            relative(stub.checked_add(jump as u64 + 6)?)?
        }
        (Cpu::X86_64, [0xff, 0x15, ..]) => relative(after)?,
        (Cpu::Arm64, code) => {
            let call = u32_at(code, 2).filter(|call| call >> 26 == 0b10_0101)?;
            let distance = (call << 6).cast_signed() >> 4;
            arm64::slot_of_stub(space, (after - 4).wrapping_add_signed(distance.into()))?
        }
        _ => return None,
    };
    find(space, after - 1, |at| at == slot)
}
