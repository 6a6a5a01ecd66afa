//! Where a call goes according to the x64 or x86 code, as not all debug information lists calls.

use native::Cpu;
use native::bytes::u32_at;
use native::image::Image;
use object::{Object as _, ObjectSymbol, ObjectSymbolTable, RelocationTarget};
use symbolic::debuginfo::Object;

/// These end the process, so no call of one is left on a stack from earlier.
const FINAL: [&str; 5] =
    ["abort", "__assert_fail", "__assert2", "__stack_chk_fail", "_ZSt9terminatev"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Callee {
    /// An offset in the same module.
    At(u32),
    /// Another module's function.
    Imported { is_final: bool },
}

/// The offsets at which an ELF binary keeps the addresses of the final functions.
pub fn final_slots(object: &Object) -> Vec<u8> {
    let slots = || {
        let file = object::File::parse(object.data()).ok()?;
        let symbols = file.dynamic_symbol_table()?;
        let slots = file.dynamic_relocations()?.filter_map(|(address, relocation)| {
            let RelocationTarget::Symbol(index) = relocation.target() else { return None };
            let name = symbols.symbol_by_index(index).ok()?.name().ok()?;
            let offset = u32::try_from(address.checked_sub(object.load_address())?).ok();
            offset.filter(|_| FINAL.contains(&name))
        });
        Some(slots.take(64).flat_map(u32::to_le_bytes).collect())
    };
    slots().unwrap_or_default()
}

/// Of the call that ends at `after`. None for one through a register.
pub fn of_call(cpu: Cpu, image: Image, final_slots: &[u8], after: u32) -> Option<Callee> {
    const BRANCH_TARGET_MARK: &[u8] = &[0xf3, 0x0f, 0x1e, 0xfa];
    let relative = |end: u32, distance| Some(end.wrapping_add(u32_at(distance, 0)?));
    let imported = |end, distance| {
        let slot = relative(end, distance)?.to_le_bytes();
        let is_final = cpu == Cpu::X86_64 && final_slots.as_chunks().0.contains(&slot);
        Some(Callee::Imported { is_final })
    };
    let code = image.constant(after.checked_sub(6)?).filter(|_| cpu.link().is_none())?;
    let target = match code {
        [_, 0xe8, distance @ ..] => relative(after, distance)?,
        [0xff, 0x15, distance @ ..] => return imported(after, distance),
        _ => return None,
    };
    let whole = image.constant(target)?;
    let stub = whole.strip_prefix(BRANCH_TARGET_MARK).unwrap_or(whole);
    match stub.strip_prefix(&[0xf2]).unwrap_or(stub) {
        [0xff, 0x25, distance @ ..] => {
            imported(target.wrapping_add((whole.len() - distance.len() + 4) as u32), distance)
        }
        _ => Some(Callee::At(target)),
    }
}
