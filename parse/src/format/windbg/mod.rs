//! WinDbg and cdb sessions (`k` in all its forms, `!analyze -v`, `lm`), and Visual Studio's stack.

mod calls;
mod loaded;

use crash::{Crash, Frame, Os, Thread};

use super::{Format, Found, addresses, lines, native, windows};
use crate::line::Line;
use crate::pattern::{groups, pattern};
use crate::time;
use calls::{Call, frame, join_parameters, site, with_addresses};
use loaded::loaded_modules;

pub const FORMAT: Format = Format {
    name: "windbg",
    starts: &[
        r"(?:# +)?Child(?:-SP|EBP) +RetAddr",
        r"STACK_TEXT:",
        r"(?:\[Inline Frame\] )?\b[A-Za-z][A-Za-z0-9_.-]*\.(?:dll|exe)![\w`?<~]",
        r"(?:\b\h\h )?\h{8}`\h{8} [\h-]{8}`[\h-]{8}\b",
    ],
    phrases: &[r"\w![\w`?<~]", r"\h{8}`\h{8} ", r"\h{8} \h{8} +\w+\+0x", r" - code \h{8} "],
    read,
};

fn read(lines: &[Line]) -> Vec<Found> {
    let mut starts = vec![0];
    let mut has_stack = false;
    for (at, line) in lines.iter().enumerate() {
        if has_stack
            && pattern!(
                r"^(?:Microsoft \(R\) Windows Debugger|Loading Dump File|\(\h+\.\h+\): .* - code )"
            )
            .is_match(&line.text)
        {
            starts.push(at);
            has_stack = false;
        }
        has_stack |= frame(&line.text).is_some_and(|(_, call)| call.has_columns);
    }
    let ends = starts.iter().copied().skip(1).chain([lines.len()]);
    starts.iter().zip(ends).filter_map(|(&start, end)| session(&lines[start..end], start)).collect()
}

/// How sure it is that a stack is the crash's, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Certainty {
    OtherThread,
    CurrentThread,
    Dispatching,
    Faulted,
    ExceptionContext,
    Analyzed,
}

struct Stack {
    claim: Certainty,
    is_listed: bool,
    thread: Thread,
    lines: std::ops::Range<usize>,
}

fn session(lines: &[Line], start: usize) -> Option<Found> {
    let mut stacks = stacks(lines);
    let best = stacks
        .iter()
        .enumerate()
        .rev()
        .max_by_key(|(_, stack)| (stack.claim, stack.thread.frames.len()))
        .map(|(index, _)| index);
    let code = pattern!(
        r"\(\h+\.\h+\): (.*) - code (\h{8})|^(?:ExceptionCode:|EXCEPTION_CODE(?:_STR)?:(?: \(\w+\))?) +(?:0x)?(\h{8})|(?:exception|thrown) at .*: 0x(\h{8}): (.*)"
    );
    let stop =
        lines.iter().enumerate().filter_map(|(at, line)| Some((at, groups(code, &line.text)?)));
    // A live session starts with a breakpoint, and may pass exceptions that the program handles.
    let first_stack = best.map_or(lines.len(), |index| stacks[index].lines.start);
    let stops: Vec<_> = stop.collect();
    let stop = stops.iter().rfind(|(at, _)| *at < first_stack).or(stops.first());
    let code = stop.and_then(|(_, stop)| stop.hex(2).or(stop.hex(3)).or(stop.hex(4)));
    let end = stacks.last().map(|stack| stack.lines.end).or(stop.map(|(at, _)| at + 1))?;
    let begin = stacks
        .first()
        .map_or(end - 1, |stack| stack.lines.start)
        .min(stop.map_or(end, |(at, _)| *at));
    let crashed = match best {
        Some(index) => stacks.remove(index).thread,
        None => Thread {
            frames: Vec::from_iter(
                lines[end..].iter().find_map(|line| site(line.text.strip_suffix(':')?)),
            ),
            ..Thread::default()
        },
    };
    let top = crashed.frames.first()?.function.as_deref().unwrap_or_default();
    let bug_check = lines::first(pattern!(r"^([A-Z][A-Z_]{8,}) \((\h{1,8})\)$"), lines);
    let is_idle = code.is_none()
        && bug_check.is_none()
        && !stacks.is_empty()
        && native::is_waiting(&crashed.frames)
        && stacks.iter().all(|stack| stack.is_listed);
    if is_idle || top == "DbgBreakPoint" && crashed.frames.len() < 6 || top == "LdrpDoDebuggerBreak"
    {
        let others = stacks.into_iter().filter(|stack| stack.is_listed).map(|stack| stack.thread);
        let threads: Vec<Thread> = [crashed].into_iter().chain(others).collect();
        let mut found = Found::snapshot(threads, start + begin..start + end)?;
        (found.crash.os, found.crash.modules) = (Some(Os::Windows), loaded_modules(lines));
        return (!found.crash.threads.is_empty()).then_some(found);
    }
    stacks.retain(|stack| {
        stack.is_listed && stack.claim < Certainty::Faulted && stack.thread.frames != crashed.frames
    });
    let process = stop.and_then(|(at, _)| groups(pattern!(r"\((\h+)\.\h+\): "), &lines[*at].text));
    let crash = Crash {
        os: Some(Os::Windows),
        pid: process.and_then(|process| u32::try_from(process.hex(1)?.0).ok()),
        reason: bug_check
            .map(|check| format!("{} (0x{})", check.str(1), check.str(2)))
            .or(code.map(windows::reason))
            .or_else(|| {
                lines::before(lines, begin, 4).iter().find_map(|line| addresses::reason(&line.text))
            }),
        message: stops.iter().rev().find_map(|(_, stop)| stop.string(1).or(stop.string(5))),
        fault_address: lines::first(pattern!(r"^Attempt to \w+ .*address (\h+)"), lines)
            .and_then(|address| address.hex(1)),
        crashed_at: lines::first(
            pattern!(r"^Debug session time: (.*\d) (\d{4}) \(UTC ([+-]) (\d+):(\d\d)"),
            lines,
        )
        .and_then(|at| {
            time::find(&format!(
                "{} {} {}{:0>2}{}",
                at.str(1),
                at.str(2),
                at.str(3),
                at.str(4),
                at.str(5)
            ))
        }),
        product: lines::first(pattern!(r"^PROCESS_NAME: +(.+)"), lines)
            .and_then(|name| name.string(1)),
        thread_name: crashed.name,
        frames: crashed.frames,
        threads: stacks.into_iter().map(|stack| stack.thread).collect(),
        modules: loaded_modules(lines),
        ..Crash::default()
    };
    Some(Found::new(crash, start + begin..start + end))
}

fn stacks(lines: &[Line]) -> Vec<Stack> {
    let interrupts = |text: &str| {
        pattern!(r"RetAddr|Call Site|^\d+:[\w: ]+>|^[A-Z_]{6,}:| Id: \h+\.\h+").is_match(text)
            && !text.starts_with("WARNING:")
    };
    let lines = &join_parameters(lines);
    let mut floor = 0;
    let mut stacks = Vec::new();
    for run in
        lines::runs(lines, |text| frame(text).map(|(depth, call)| (depth, call.frame)), interrupts)
    {
        let calls: Vec<Call> =
            lines[run.lines.clone()].iter().filter_map(|line| Some(frame(&line.text)?.1)).collect();
        let before = &lines[floor..run.lines.start];
        let near = lines::before(lines, run.lines.start, 4.min(before.len()));
        let is_announced = lines::first(pattern!(r"Call Site|^STACK_TEXT"), near).is_some();
        // Modules and offsets alone are a list of addresses, which other tools print too.
        let is_typical = calls.iter().any(|call| call.has_columns)
            || lines[run.lines.clone()].iter().any(|line| line.text.contains('!'));
        if !(is_announced
            || is_typical && calls.len() > 2
            || calls.len() == 2 && (calls[0].has_columns || calls[0].frame.line.is_some()))
        {
            continue;
        }
        floor = run.lines.end;
        let listed = lines::first(pattern!(r#"^([.#])? *\d+ +Id: \h+\.(\h+)(?:.*"(.*)")?"#), near);
        let dispatches = |frame: &Frame| {
            frame
                .function
                .as_deref()
                .is_some_and(|name| name.starts_with("KiUserExceptionDispatch"))
        };
        let claim = match listed.as_ref().map(|listed| listed.str(1)) {
            _ if lines::first(pattern!(r"^STACK_TEXT"), near).is_some() => Certainty::Analyzed,
            None if lines::first(pattern!(r"> *\.(?:ecxr|excr|cxr)|last set context"), before)
                .is_some() =>
            {
                Certainty::ExceptionContext
            }
            Some("#") => Certainty::Faulted,
            _ if run.frames.iter().any(dispatches) => Certainty::Dispatching,
            None | Some(".") => Certainty::CurrentThread,
            Some(_) => Certainty::OtherThread,
        };
        let id = listed.as_ref().and_then(|listed| listed.hex(2)).map(|id| id.0);
        let thread = Thread {
            id,
            name: listed.as_ref().and_then(|listed| listed.string(3)),
            frames: with_addresses(calls),
        };
        stacks.push(Stack { claim, is_listed: listed.is_some(), thread, lines: run.lines });
    }
    stacks
}
