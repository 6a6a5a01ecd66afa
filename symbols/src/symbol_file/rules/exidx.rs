//! `.ARM.exidx` and `.ARM.extab`, as the Exception Handling ABI for 32-bit ARM defines them.

use gimli::{EndianSlice, LittleEndian, Reader as _};
use native::Cpu;
use native::bytes::u32_at;
use native::rules::{Code, Op, Rule, RuleKind, TableBuilder};
use symbolic::debuginfo::dwarf::Dwarf as _;
use symbolic::debuginfo::elf::ElfObject;

const SP: usize = 13;
const LR: usize = 14;
const PC: usize = 15;
const ENTRY_SIZE: usize = 8;
const CANNOT_UNWIND: u32 = 1;
const COMPACT: u32 = 1 << 31;
/// Popping every register on its own would take fewer.
const MAX_WORDS: usize = 16;

pub fn is_in(elf: &ElfObject) -> bool {
    Cpu::of(elf.arch()) == Some(Cpu::Arm)
        && elf.endianity() == gimli::RunTimeEndian::Little
        && elf.has_section("ARM.exidx")
}

/// Each entry holds from its function's start to that of the next entry.
pub fn add(table: &mut TableBuilder, elf: &ElfObject) -> Option<()> {
    let index = elf.section("ARM.exidx").filter(|_| is_in(elf))?;
    let extra = elf.section("ARM.extab");
    let offset = |address: u32| address.checked_sub(elf.load_address() as u32);
    // A pointer is 31 bits with a sign, and counts from its own place.
    let pointer = |at: usize| {
        let distance = (u32_at(&index.data, at)? << 1).cast_signed() >> 1;
        Some((index.address as u32).wrapping_add(at as u32).wrapping_add_signed(distance))
    };
    let code_end =
        elf.section("text").map(|it| (it.address as u32).wrapping_add(it.data.len() as u32));
    let mut add_entry = |at: usize| {
        let start = offset(pointer(at)? & !1)?;
        let end = offset(pointer(at + ENTRY_SIZE).or(code_end)? & !1)?;
        let instructions = match u32_at(&index.data, at + 4)? {
            // Linkers say this of all code that has no table, so it does not end the stack.
            CANNOT_UNWIND => None,
            COMPACT.. => instructions(index.data.get(at + 4..at + ENTRY_SIZE)?),
            _ => {
                let extra = extra.as_ref()?;
                instructions(
                    extra
                        .data
                        .get(pointer(at + 4)?.checked_sub(extra.address as u32)? as usize..)?,
                )
            }
        };
        let (ops, kind) = program(&instructions?)?;
        table.add(start..end, Rule { kind, ..Rule::call(&ops) });
        Some(())
    };
    for at in (0..index.data.len()).step_by(ENTRY_SIZE) {
        add_entry(at);
    }
    Some(())
}

/// The instructions of the entry that `words` start with.
fn instructions(words: &[u8]) -> Option<Vec<u8>> {
    // Which word is the first, how many of its bytes are not instructions, and how many follow it.
    let (first, skip, more) = match u32_at(words, 0)?.to_be_bytes() {
        [0x80, ..] => (0, 1, 0),
        [0x81 | 0x82, more, ..] => (0, 2, more),
        // A personality routine. Those of GCC and LLVM all lay out their data in this way.
        [..0x80, ..] => (1, 1, *words.get(7)?),
        _ => return None,
    };
    let count = Some(1 + usize::from(more)).filter(|&count| count <= MAX_WORDS)?;
    let words = words.as_chunks::<4>().0.get(first..first + count)?;
    Some(words.iter().flat_map(|word| word.iter().rev()).skip(skip).copied().collect())
}

/// None for an entry that refuses to unwind, or holds a reserved instruction.
fn program(instructions: &[u8]) -> Option<(Vec<Op>, RuleKind)> {
    let mut frame = Frame::default();
    frame.set_sp(SP);
    let mut rest = EndianSlice::new(instructions, LittleEndian);
    while let Ok(code) = rest.read_u8() {
        let low = |bits: u8| i64::from(code & ((1 << bits) - 1));
        let mut operand = || rest.read_u8().ok();
        let four_bit_mask = |mask: &u8| (1..16).contains(mask);
        match code {
            0x00..=0x3f => frame.above += 4 * low(6) + 4,
            0x40..=0x7f => frame.above -= 4 * low(6) + 4,
            0x80..=0x8f => {
                let mask = u16::from_be_bytes([code & 15, operand()?]) << 4;
                frame.pop(Some(mask).filter(|&mask| mask != 0)?);
            }
            0x90..=0x9c | 0x9e => frame.set_sp(low(4) as usize),
            0xa0..=0xaf => frame.pop(((2 << low(3)) - 1) << 4 | u16::from(code & 8 != 0) << LR),
            0xb0 => break,
            0xb1 => frame.pop(operand().filter(four_bit_mask)?.into()),
            0xb2 => frame.above += 0x204 + 4 * i64::from(rest.read_uleb128_u32().ok()?),
            // The rest pop registers of coprocessors, which only moves the stack pointer.
            0xb3 => frame.above += 8 * i64::from(operand()? & 15) + 12,
            0xb8..=0xbf => frame.above += 8 * low(3) + 12,
            0xc0..=0xc5 | 0xd0..=0xd7 => frame.above += 8 * low(3) + 8,
            0xc6 | 0xc8 | 0xc9 => frame.above += 8 * i64::from(operand()? & 15) + 8,
            0xc7 => frame.above += 4 * i64::from(operand().filter(four_bit_mask)?.count_ones()),
            _ => return None,
        }
    }
    Some(frame.finish())
}

/// A frame being taken down. The ABI's virtual stack pointer is `above` the canonical frame address.
#[derive(Default)]
struct Frame {
    ops: Vec<Op>,
    above: i64,
    popped: u16,
}

impl Frame {
    fn has_popped(&self, register: usize) -> bool {
        self.popped >> register & 1 != 0
    }

    fn value(&self, register: usize) -> Op {
        if self.has_popped(register) { Op::assigned(register) } else { Op::register(register) }
    }

    fn set_sp(&mut self, register: usize) {
        self.ops.extend([self.value(register), Code::SetCfa.into()]);
        self.above = 0;
    }

    fn pop(&mut self, mask: u16) {
        for register in (0..=PC).filter(|register| mask >> register & 1 != 0) {
            self.ops.extend(Op::saved_at(self.above, register));
            self.above += 4;
        }
        self.popped |= mask;
        if mask >> SP & 1 != 0 {
            self.set_sp(SP);
        }
    }

    fn finish(mut self) -> (Vec<Op>, RuleKind) {
        self.ops.extend([Code::Cfa.into(), Op::offset(self.above), Code::SetCfa.into()]);
        if !self.has_popped(PC) {
            self.ops.extend([self.value(LR), Op::set(PC)]);
        }
        // Only a signal trampoline restores both.
        let is_signal = self.has_popped(PC) && self.has_popped(SP);
        (self.ops, if is_signal { RuleKind::Signal } else { RuleKind::Call })
    }
}
