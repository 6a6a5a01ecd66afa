//! Registers, in whatever columns a runtime or a debugger prints them.

use std::collections::BTreeMap;

use crash::{Address, Crash};

use crate::format::lines;
use crate::line::Line;
use crate::pattern::{groups, pattern};

pub type Registers = BTreeMap<String, Address>;

/// Lines of a debugger's session around a report in which its registers are looked for.
const SESSION_LINES: usize = 300;

/// The general registers, which are few enough to bound a map of them.
pub fn is_name(name: &str) -> bool {
    pattern!(
        r"^(?:[re](?:[abcd]x|[sd]i|[bsi]p|flags|fl)|[rx][123]?\d|lr|pc|[fsi]p|sl|cpsr|pstate|pst|[c-gs]s|[fg]s_base|cr2|far|esr)$"
    )
    .is_match(name)
}

/// `rax=1 rbx=2`, `x0: 0x1`, `r0  00000001` or `rax  0x1  1`, from the start of the line.
fn row(text: &str) -> Vec<(String, Address)> {
    let pair = pattern!(
        r"^(\w{2,7})(?: ?[=:] *(?:0x)?(\h+(?:`\h+)?)|\s+(?:0x(\h+)|(\h{8,16})))\b[ \t,]*(.*)"
    );
    let (mut pairs, mut rest) = (Vec::new(), text);
    while let Some(found) = groups(pair, rest).filter(|_| pairs.len() < 8) {
        let value = found.hex(2).or(found.hex(3)).or(found.hex(4));
        pairs.extend(value.map(|value| (found.str(1).to_ascii_lowercase(), value)));
        rest = found.str(5);
        if value.is_none() {
            break;
        }
    }
    pairs.retain(|(name, _)| is_name(name));
    pairs
}

/// Each set of registers, with its first line.
fn blocks(lines: &[Line]) -> impl Iterator<Item = (usize, Registers)> {
    let mut at = 0;
    let all = std::iter::from_fn(move || {
        let start = (at..lines.len()).find(|at| !row(&lines[*at].text).is_empty())?;
        let (mut block, mut end) = (Registers::new(), start);
        for (index, line) in lines.iter().enumerate().skip(start) {
            let row = row(&line.text);
            // WinDbg spells out the flags on a line in between.
            if index > end + 1 || row.first().is_some_and(|(name, _)| block.contains_key(name)) {
                break;
            }
            end = if row.is_empty() { end } else { index + 1 };
            block.extend(row);
        }
        at = end;
        Some((start, block))
    });
    all.filter(|(_, block)| block.len() > 1)
}

pub fn first(lines: &[Line]) -> Registers {
    blocks(lines).next().map(|(_, block)| block).unwrap_or_default()
}

/// Adds those that are printed apart from the stack. `own` is the report's place in `lines`, which
/// reach to its neighbours.
pub fn add_nearby(crash: &mut Crash, lines: &[Line], own: std::ops::Range<usize>) {
    let until = |count: usize| lines.len().min(own.end + count);
    let found = match crash.format.as_str() {
        "gdb" | "lldb" => of_top_frame(crash, &lines[own.start..until(SESSION_LINES)]),
        "windbg" => {
            of_exception(&lines[own.start.saturating_sub(SESSION_LINES)..until(SESSION_LINES)])
        }
        "go" if lines::text(lines, own.start + 1).starts_with("PC=") => {
            blocks(&lines[own.end..until(50)])
                .next()
                .filter(|(at, _)| *at < 5)
                .map(|(_, block)| block)
        }
        _ => None,
    };
    if let Some(found) = found {
        crash.registers = found;
    }
}

/// A debugger shows those of whichever thread and frame were chosen last.
fn of_top_frame(crash: &Crash, lines: &[Line]) -> Option<Registers> {
    let switches =
        pattern!(r"^\((?:gdb|lldb)\) *(?:up|f|frame|t|thread(?: select)?)(?: \d|$)|apply all i");
    let switch = lines.iter().position(|line| switches.is_match(&line.text)).unwrap_or(lines.len());
    let top = crash.frames.first()?.address;
    let is_own = |(at, block): &(usize, Registers)| {
        let pc = ["rip", "eip", "pc"].iter().find_map(|name| block.get(*name));
        pc.zip(top).map_or(*at < switch, |(pc, top)| *pc == top)
    };
    blocks(lines).find(is_own).map(|(_, block)| block)
}

/// WinDbg also shows those of its first breakpoint, and of the thread that wrote the dump.
fn of_exception(lines: &[Line]) -> Option<Registers> {
    let mut all = Vec::from_iter(blocks(lines));
    let follows = |regex, at: usize| lines::first(regex, lines::before(lines, at, 3)).is_some();
    let context =
        all.iter().rposition(|(at, _)| follows(pattern!(r"> *\.(?:ecxr|excr|cxr)|^CONTEXT:"), *at));
    let stop =
        pattern!(r" - code [ce]\h{7} \((?:first chance|!!!)|^This exception may be expected");
    let stop = || all.iter().rposition(|(at, _)| follows(stop, *at));
    let is_other =
        lines::first(pattern!(r"> *(?:\.ecxr|\.excr|~\d+s)|^STACK_TEXT| - code 8"), lines)
            .is_some();
    let index = context.or_else(stop).or((all.len() == 1 && !is_other).then_some(0))?;
    Some(all.swap_remove(index).1)
}
