//! The function table of x64 Windows, from a file or from a process's memory.
//!
//! Each step of a prologue gets its own rule, since a stack overflow strikes inside one.

use std::ops::Range;

use super::{Code, Op, Rule, RuleKind, TableBuilder, epilogue};
use crate::Cpu;
use crate::bytes::{u16_at, u32_at};

const CPU: Cpu = Cpu::X86_64;
const ENTRY_SIZE: usize = 12;
const CHAINED: u8 = 4 << 3;
/// How many entries may each continue the next.
pub const MAX_CHAINED_ENTRIES: usize = 32;
/// Pushing every register and saving it again would take fewer.
const MAX_STEPS: usize = 48;
/// The entries and unwind codes to read in one file or dump. Entries can share their codes, and
/// modules their entries, so the size of the input does not bound the work.
pub const MAX_CODES: usize = 16 << 20;
/// Searching this much code for epilogues counts as one unwind code, as does each possible one.
const BYTES_PER_CODE: usize = 256;

/// DWARF's numbers for the registers, in the order that Windows numbers them.
const REGISTER: [usize; 16] = [0, 2, 1, 3, 7, 6, 4, 5, 8, 9, 10, 11, 12, 13, 14, 15];

/// The bytes from an offset in the loaded module onwards.
pub type Image<'a> = dyn Fn(u32) -> Option<&'a [u8]> + 'a;

/// What one instruction of a prologue did.
#[derive(Clone, Copy)]
enum Step {
    Push(usize),
    Allocate(u32),
    /// The register is set this far above the stack pointer.
    SetFrame(usize, u32),
    /// The register is stored this far above the base of the fixed frame.
    Save(usize, u32),
    /// An interrupt or exception pushed the old registers, above this many bytes of error code.
    MachineFrame(u32),
}

/// `headers` is the start of the PE. `budget` is what is left of [`MAX_CODES`].
pub fn add<'a>(
    table: &mut TableBuilder,
    headers: &[u8],
    image: &Image<'a>,
    budget: &mut usize,
) -> Option<()> {
    let directory = u32_at(headers, 0x3c)? as usize + 160;
    let (start, size) = (u32_at(headers, directory)?, u32_at(headers, directory + 4)?);
    let entries = image(start)?.chunks_exact(ENTRY_SIZE).take(size as usize / ENTRY_SIZE);
    for entry in entries {
        *budget = budget.checked_sub(1)?;
        add_function(table, entry, image, budget);
    }
    Some(())
}

fn add_function<'a>(
    table: &mut TableBuilder,
    entry: &[u8],
    image: &Image<'a>,
    budget: &mut usize,
) -> Option<()> {
    let (start, mut end) = (u32_at(entry, 0)?, u32_at(entry, 4)?);
    let steps = steps(u32_at(entry, 8)?, image, budget)?;
    add_epilogues(table, start..end, &steps, image, budget);
    for undone in 0..=steps.len() {
        let from = start.saturating_add(steps.get(undone).map_or(0, |&(after, _)| after.into()));
        if from < end {
            let (ops, kind) = program(&steps[undone..]);
            table.add(from..end, Rule { kind, ..Rule::call(&ops) });
            end = from;
        }
    }
    Some(())
}

/// Once its frame is freed, a function is as it was after its pushes, and each pop undoes one.
fn add_epilogues<'a>(
    table: &mut TableBuilder,
    function: Range<u32>,
    steps: &[(u8, Step)],
    image: &Image<'a>,
    budget: &mut usize,
) -> Option<()> {
    let (mut pushes, mut frame_size) = (Vec::new(), 0);
    for &(_, step) in steps {
        match step {
            Step::Push(_) => pushes.push((0, step)),
            Step::Allocate(size) if pushes.is_empty() => frame_size += u64::from(size),
            Step::SetFrame(..) | Step::Save(..) => {}
            Step::Allocate(_) | Step::MachineFrame(_) => return None,
        }
    }
    let pop = |&(_, step): &(u8, Step)| {
        let number =
            REGISTER.iter().position(|&it| matches!(step, Step::Push(pushed) if pushed == it));
        epilogue::pop(number.unwrap_or(0) as u8)
    };
    let pops = Vec::from_iter(pushes.iter().flat_map(pop));
    // The last instruction of an epilogue can be in the next entry.
    let code = image(function.start).filter(|_| frame_size > 0 || !pops.is_empty())?;
    let own = &code[..function.len().min(code.len())];
    *budget = budget.checked_sub(own.len() / BYTES_PER_CODE)?;
    for at in epilogue::candidates(own, &pops) {
        *budget = budget.checked_sub(1)?;
        if epilogue::is_at(code, at, &pops, frame_size) {
            let mut from = function.start.checked_add(at as u32)?;
            for popped in 0..=pushes.len() {
                let to =
                    from.checked_add(pushes.get(popped).map_or(1, |it| pop(it).count() as u32))?;
                table.add(from..to, Rule::call(&program(&pushes[popped..]).0));
                from = to;
            }
        }
    }
    Some(())
}

/// The steps from last to first, each with the offset from which it is in force.
fn steps<'a>(
    mut info_offset: u32,
    image: &Image<'a>,
    budget: &mut usize,
) -> Option<Vec<(u8, Step)>> {
    let mut steps = Vec::new();
    for link in 0..MAX_CHAINED_ENTRIES {
        *budget = budget.saturating_sub(link.min(1));
        if info_offset & 1 != 0 {
            // This entry borrows the unwind information of another.
            info_offset = u32_at(image(info_offset - 1)?, 8)?;
            continue;
        }
        let (&[flags, _, count, frame], rest) = image(info_offset)?.split_first_chunk()?;
        *budget = budget.saturating_sub(count.into());
        let mut codes = rest.get(..usize::from(count) * 2)?;
        while let [after, code, operands @ ..] = codes {
            let (step, operand_size) = step(*code, operands, frame)?;
            steps.extend(step.map(|step| (if link == 0 { *after } else { 0 }, step)));
            codes = operands.get(operand_size..)?;
        }
        if flags & CHAINED == 0 {
            return (steps.len() <= MAX_STEPS).then_some(steps);
        }
        info_offset = u32_at(rest, usize::from(count).next_multiple_of(2) * 2 + 8)?;
    }
    None
}

/// One unwind code, if it moves an integer register, and the size of its operands.
fn step(code: u8, operands: &[u8], frame: u8) -> Option<(Option<Step>, usize)> {
    let argument = code >> 4;
    let register = REGISTER[usize::from(argument)];
    let scaled = || u16_at(operands, 0).map(|words| u32::from(words) * 8);
    Some(match code & 15 {
        0 => (Some(Step::Push(register)), 0),
        1 if argument == 0 => (Some(Step::Allocate(scaled()?)), 2),
        1 => (Some(Step::Allocate(u32_at(operands, 0)?)), 4),
        2 => (Some(Step::Allocate(u32::from(argument) * 8 + 8)), 0),
        3 => (Some(Step::SetFrame(REGISTER[usize::from(frame & 15)], (frame & 0xf0).into())), 0),
        4 => (Some(Step::Save(register, scaled()?)), 2),
        5 => (Some(Step::Save(register, u32_at(operands, 0)?)), 4),
        6 => (None, 0),
        8 => (None, 2),
        7 | 9 => (None, 4),
        10 => (Some(Step::MachineFrame(u32::from(argument) * 8)), 0),
        _ => return None,
    })
}

/// Undoes `steps`, which run from last to first.
fn program(steps: &[(u8, Step)]) -> (Vec<Op>, RuleKind) {
    let frame = steps.iter().find_map(|&(_, step)| match step {
        Step::SetFrame(register, above) => Some((register, -i64::from(above))),
        _ => None,
    });
    let fixed_frame = frame.unwrap_or((CPU.sp(), 0));
    let load = |(base, offset): (usize, i64), more: u32, register| {
        let address = Op::offset(offset + i64::from(more));
        [Op::register(base), address, Code::Load.into(), Op::set(register)]
    };
    let mut ops = Vec::new();
    let mut top = (CPU.sp(), 0);
    for &(_, step) in steps {
        match step {
            Step::Push(register) => {
                ops.extend(load(top, 0, register));
                top.1 += 8;
            }
            Step::Allocate(size) => top.1 += i64::from(size),
            Step::SetFrame(..) => top = fixed_frame,
            Step::Save(register, above) => ops.extend(load(fixed_frame, above, register)),
            Step::MachineFrame(error_code) => {
                ops.extend(load(top, error_code, CPU.pc()));
                ops.extend(load(top, error_code + 24, CPU.sp()));
                return (ops, RuleKind::Signal);
            }
        }
    }
    ops.extend(load(top, 0, CPU.pc()));
    ops.extend([Op::register(top.0), Op::offset(top.1 + 8), Code::SetCfa.into()]);
    (ops, RuleKind::Call)
}
