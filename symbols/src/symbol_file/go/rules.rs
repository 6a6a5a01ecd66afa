//! Unwind rules from the frame sizes in a Go program's table.
//!
//! They also replace the program's DWARF, which treats the runtime's changes of stack as calls.

use native::Cpu;
use native::rules::{Code, Op, Rule, RuleKind, TableBuilder};
use symbolic::debuginfo::Object;

use super::Image;
use super::table::{Column, Table};

/// Any other kind of file adds none.
pub fn add(rules: &mut TableBuilder, cpu: Cpu, object: &Object) {
    let Some(image) = Image::of(object) else { return };
    let Some(table) = Table::find(&image) else { return };
    let all =
        table.functions().map(|function| (table.runs(&function, Column::FrameSize), function));
    let all: Vec<_> = all.filter(|(runs, _)| !runs.is_empty()).collect();
    rules.remove(|offset| {
        let around = all.get(all.partition_point(|(_, function)| function.code.end <= offset));
        around.is_some_and(|(_, function)| function.code.contains(&offset))
    });
    for (runs, function) in all {
        let kind = kind(function.name);
        for (code, frame_size) in runs {
            let ops = match kind {
                RuleKind::Signal | RuleKind::Outermost => Vec::new(),
                _ => program(cpu, frame_size.into()),
            };
            rules.add(code, Rule { kind, ..Rule::call(&ops) });
        }
        if kind == RuleKind::Signal {
            // The handler returns to its first byte, which is looked up less one.
            let start = function.code.start;
            rules.add(start.saturating_sub(1)..start, Rule { kind, ..Rule::call(&[]) });
        }
    }
}

fn kind(function: &str) -> RuleKind {
    match function.strip_prefix("runtime.").unwrap_or_default() {
        "goexit" | "mstart" | "mcall" | "rt0_go" => RuleKind::Outermost,
        "sigreturn" | "sigreturn__sigaction" => RuleKind::Signal,
        "sigpanic" | "asyncPreempt" => RuleKind::Injected,
        "systemstack" | "systemstack_switch" | "asmcgocall" | "morestack" => RuleKind::StackSwitch,
        _ => RuleKind::Call,
    }
}

fn program(cpu: Cpu, frame_size: i64) -> Vec<Op> {
    let word = cpu.word_size() as i64;
    let pushed = if cpu.link().is_some() { 0 } else { word };
    let mut ops =
        vec![Op::register(cpu.sp()), Op::offset(frame_size + pushed), Code::SetCfa.into()];
    match cpu.link() {
        None => ops.extend(Op::saved_at(-word, cpu.pc())),
        Some(link) if frame_size == 0 => ops.extend([Op::register(link), Op::set(cpu.pc())]),
        Some(_) => ops.extend(Op::saved_at(-frame_size, cpu.pc())),
    }
    // A Go function keeps only the frame pointer and the goroutine for its caller.
    let (saved_fp, goroutine) = match cpu {
        Cpu::X86_64 => (Some(-2 * word), Some(14)),
        Cpu::Arm64 => (Some(-frame_size - word), Some(28)),
        Cpu::X86 | Cpu::Arm => (None, None),
    };
    for register in (0..cpu.pc()).filter(|it| cpu.preserved() >> it & 1 != 0) {
        match saved_fp.filter(|_| register == cpu.fp()) {
            Some(offset) if frame_size > 0 => ops.extend(Op::saved_at(offset, register)),
            None if Some(register) != goroutine => {
                ops.extend([Code::Unknown.into(), Op::set(register)]);
            }
            _ => {}
        }
    }
    ops
}
