//! lldb sessions and backtraces.

use crash::{Crash, Frame, Thread};

use super::{Format, Found, lines, native};
use crate::line::Line;
use crate::pattern::{Groups, groups, pattern};

pub const FORMAT: Format = Format {
    name: "lldb",
    starts: &[r"(?:\* )?frame #\d+: ", r"\* thread #\d"],
    phrases: &[],
    read,
};

struct Stack<'a> {
    /// The line that names the thread.
    heading: Option<Groups<'a>>,
    run: lines::Run,
}

fn read(lines: &[Line]) -> Vec<Found> {
    let heading = pattern!(r"(\* )?\bthread #(\d+)(?:.*?name = '(.*?)')?(?:.*stop reason = (.*))?");
    let mut stops: Vec<Vec<Stack>> = Vec::new();
    let mut floor = 0;
    for run in lines::numbered_runs(lines, frame) {
        let between = &lines[floor..run.lines.start];
        floor = run.lines.end;
        let is_new =
            lines::first(pattern!(r"^Process \d+ (?:stopped|launched)|^Core file "), between)
                .is_some();
        let stack = Stack {
            heading: between.iter().rev().take(4).find_map(|line| groups(heading, &line.text)),
            run,
        };
        match stops.last_mut() {
            Some(stop) if !is_new => stop.push(stack),
            _ => stops.push(vec![stack]),
        }
    }
    stops.into_iter().filter_map(finish).collect()
}

impl Stack<'_> {
    fn field(&self, group: usize) -> Option<&str> {
        self.heading.as_ref()?.get(group)
    }

    fn fatal_reason(&self) -> Option<&str> {
        let is_harmless = pattern!(
            r"^(?:breakpoint|step |instruction step|watchpoint|trace|exec$|signal (?:SIGSTOP|SIGINT|0))"
        );
        self.field(4).filter(|reason| !is_harmless.is_match(reason))
    }
}

/// A thread is printed once when it stops, and again by each `bt`.
fn finish(mut stacks: Vec<Stack>) -> Option<Found> {
    let lines = stacks.first()?.run.lines.start.saturating_sub(1)..stacks.last()?.run.lines.end;
    let rank = |stack: &Stack| {
        (stack.fatal_reason().is_some(), stack.field(1).is_some(), stack.run.frames.len())
    };
    let (index, _) = stacks.iter().enumerate().rev().max_by_key(|(_, stack)| rank(stack))?;
    let crashed = stacks.remove(index);
    let is_paused = crashed.fatal_reason().is_none()
        && (crashed.field(4).is_some()
            || !stacks.is_empty() && native::is_waiting(&crashed.run.frames));
    stacks.retain(|stack| stack.field(2) != crashed.field(2));
    let thread = |stack: Stack| Thread {
        id: stack.field(2).and_then(|id| id.parse().ok()),
        name: stack.field(3).map(String::from),
        frames: stack.run.frames,
    };
    if is_paused && !native::is_dying(&crashed.run.frames) {
        return Found::snapshot([crashed].into_iter().chain(stacks).map(thread).collect(), lines);
    }
    let said = crashed.fatal_reason().unwrap_or_default();
    let crash = Crash {
        reason: groups(pattern!(r"^(?:signal )?(Exception 0x\h+|[^:(]+)"), said)
            .and_then(|reason| reason.string(1)),
        message: crashed.fatal_reason().map(String::from),
        fault_address: groups(pattern!(r"address[=:] ?(0x\h+)"), said)
            .and_then(|address| address.hex(1)),
        thread_name: crashed.field(3).map(String::from),
        threads: stacks.into_iter().map(thread).collect(),
        frames: crashed.run.frames,
        ..Crash::default()
    };
    Some(Found::new(crash, lines))
}

/// ``frame #1: 0x1001d2 module`name(arguments) + 48 at file:line:column``
fn frame(text: &str) -> Option<(u32, Frame)> {
    let call = pattern!(
        r"^(?:\* )?frame #(\d+): *(0x\h+)? ?(?:([^`]+)`(.*?)|(\S*))(?: \+ (\d+))?",
        r"(?: at ([^ ]+?|[^=()\x22:]+\.\w+)(?::(\d+))?(?::\d+)?)?((?: \[(?:opt|inlined|artificial)\])*)$"
    );
    let call = groups(call, text)?;
    // Until lldb 21 an inlined call was printed as `outer [inlined] inner`.
    let inlined = call.str(4).rsplit_once(" [inlined] ").map(|(_, inner)| inner);
    let mut frame = Frame {
        module: call.text(3).or(call.text(5)),
        address: call.hex(2),
        file: call.text(7),
        line: call.number(8).filter(|line| *line > 0),
        inline: inlined.is_some() || call.str(9).contains("inlined"),
        ..native::frame(inlined.unwrap_or(call.str(4)))
    };
    frame.function_offset = call.offset(6).filter(|_| frame.function.is_some());
    Some((call.number(1)?, frame))
}
