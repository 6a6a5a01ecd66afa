//! Reports of AddressSanitizer and its kin, and the stacks that LLVM and Chromium print alike.

use crash::{Crash, Frame, Module, Thread};

use super::{Format, Found, addresses, facts, lines, modules, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};

pub const FORMAT: Format = Format {
    name: "sanitizer",
    starts: &[r"#\d+ +0x\h+ ", r"#\d+ .* \(\S+\+0x\h+\)"],
    phrases: &[r"(?:Sanitizer|libFuzzer):? ", r":\d+: runtime error: "],
    read,
};

/// Such stacks without a report around them. They are tried after the stricter formats.
pub const BARE_STACKS: Format = Format { phrases: &[], read: read_bare, ..FORMAT };

/// Lines without a frame after which a stack is no longer part of a report.
const LONGEST_GAP: usize = 30;

fn read(lines: &[Line]) -> Vec<Found> {
    let sections = lines::sections(lines, |text| header(text).is_some());
    sections
        .into_iter()
        .filter_map(|section| report(&lines[section.clone()], section.start))
        .collect()
}

fn header(text: &str) -> Option<Crash> {
    if let Some(undefined) = groups(
        pattern!(
            r"(\S+\.(?:c|cc|cpp|cxx|h|hh|hpp|m|mm|inc|tcc)):(\d+)(?::\d+)?: runtime error: (.*)"
        ),
        text,
    ) {
        let place =
            Frame { file: undefined.text(1), line: undefined.number(2), ..Frame::default() };
        let kind = undefined
            .str(3)
            .split(|c: char| c == ':' || c == '\'' || c.is_ascii_digit())
            .next()?
            .trim();
        let reason = Some(format!("UndefinedBehaviorSanitizer: runtime error: {kind}"));
        return Some(Crash {
            reason,
            message: undefined.string(3),
            frames: vec![place],
            ..Crash::default()
        });
    }
    let error = groups(
        pattern!(
            r"(?:ERROR|WARNING|FATAL): (\w+Sanitizer|libFuzzer):? ((.+?)(?: on .*| \(.*|: .*| 0x.*| after .*)?)$"
        ),
        text,
    )?;
    Some(Crash {
        reason: Some(format!("{}: {}", error.str(1), error.str(3))),
        message: error.string(2),
        fault_address: groups(pattern!(r"address (0x\h+)"), text)
            .and_then(|address| address.hex(1)),
        ..Crash::default()
    })
}

fn report(lines: &[Line], start: usize) -> Option<Found> {
    let mut crash = header(&lines[0].text)?;
    let summary = lines.iter().position(|line| line.text.contains("SUMMARY: "));
    let mut end = 1;
    // The first stack is the error's. The others say where the memory or the thread came from.
    for (index, mut run) in lines::numbered_runs(lines, frame).into_iter().enumerate() {
        // Only where a thread was created can come after the summary.
        let is_after = summary.is_some_and(|at| at < run.lines.start)
            && !lines::text(lines, run.lines.start - 1).contains("created by");
        if is_after || run.lines.start - end.min(run.lines.start) > LONGEST_GAP {
            break;
        }
        native::mark_inlined(&mut run.frames);
        if index == 0 {
            crash.frames = run.frames;
        } else {
            let name = lines::text(lines, run.lines.start - 1).trim_end_matches(':').to_owned();
            crash.threads.push(Thread { id: None, name: Some(name), frames: run.frames });
        }
        end = run.lines.end;
    }
    let lines = &lines[..end.max(summary.map_or(0, |at| at + 1))];
    let kind = lines::first(pattern!(r"SUMMARY: AddressSanitizer: ([a-z]+(?:-[a-z]+)+) "), lines);
    if let Some(kind) = kind
        .filter(|kind| crash.reason.as_ref().is_some_and(|reason| !reason.contains(kind.str(1))))
    {
        crash.reason = Some(format!("AddressSanitizer: {}", kind.str(1)));
    }
    let access = lines::first(pattern!(r"caused by a (READ|WRITE) memory access"), lines);
    facts::keep(&mut crash, "Access", access.map_or("", |access| access.str(1)));
    crash.modules = build_ids(lines);
    let ids = groups(pattern!(r"==(\d+)=="), &lines[0].text)
        .and_then(|pid| pid.number(1))
        .into_iter()
        .collect();
    let is_crash = !crash.frames.is_empty() || lines[0].text.contains("ERROR");
    is_crash.then(|| Found { ids, ..Found::new(crash, start..start + end) })
}

fn read_bare(lines: &[Line]) -> Vec<Found> {
    let is_stack = |run: &lines::Run| {
        run.frames.len() > 1
            && run.frames.iter().all(|frame| frame.address.or(frame.offset).is_some())
    };
    let found = |run: lines::Run| {
        let context = lines::before(lines, run.lines.start, 6);
        let crash = Crash {
            reason: context.iter().rev().find_map(|line| native::signal_in(&line.text)),
            message: native::last_words(context),
            modules: build_ids(&lines[run.lines.clone()]),
            frames: run.frames,
            ..Crash::default()
        };
        Found::new(crash, run.lines)
    };
    // In a debugger's frame `name ()` has a space. One that is left here is of a healthy process.
    let read = |text: &str| frame(text).filter(|_| !pattern!(r" \((?:\)|\w+=)").is_match(text));
    // In `#0 0x7f11 libc.so.6+0x1c` the name is no function's.
    let is_list = |run: &lines::Run| {
        let texts = || lines[run.lines.clone()].iter().map(|line| line.text.as_str());
        texts().all(addresses::is_entry)
            && texts().any(|text| pattern!(r"\.(?:so|dll|exe|dylib)\b[^)]*$").is_match(text))
    };
    let runs = lines::numbered_runs(lines, read).into_iter();
    runs.filter(|run| is_stack(run) && !is_list(run)).map(found).collect()
}

fn build_ids(lines: &[Line]) -> Vec<Module> {
    let ids = lines
        .iter()
        .filter_map(|line| groups(pattern!(r"\(([^()]+)\+0x\h+\) \(BuildId: (\h+)\)"), &line.text));
    ids.map(|id| modules::with_build_id(id.str(1), id.str(2))).collect()
}

/// `#1 0x4c1 in name file:line:column (module+0x4c1)`, where any part may be missing.
fn frame(text: &str) -> Option<(u32, Frame)> {
    let parts = pattern!(r"^#(\d+)(?:\s+(0x\h+))?(?:\s+in)?(\s.*?)??(?:\s+\(<unknown module>\))?$");
    // The module is the last bracket, though a path may hold `(x86)`.
    let module_at =
        text.rfind("+0x").and_then(|at| text[..at].replace(" (x86)", "______").rfind(" ("));
    let (head, module) =
        text.split_at(module_at.filter(|_| text.ends_with(')')).unwrap_or(text.len()));
    let parts = groups(parts, head)?;
    let module = groups(pattern!(r"^ \((.+?)(?::\w+)?\+(0x\h+)\)"), module);
    let rooted = groups(
        pattern!(r"^(.*?)(?: at)?(?:^| )((?:[A-Za-z]:[\\/]|\.{0,2}/).*?)(?::(\d+))?(?::\d+)?$"),
        parts.str(3),
    );
    let placed = rooted.or_else(|| {
        groups(
            pattern!(
                r"^(.*?)(?: at)? (?:([^ ()]+?):(\d+)(?::\d+)?|<null>|([\w-]+\.(?:c|cc|cpp|h|o)))$"
            ),
            parts.str(3),
        )
    });
    let symbol = placed.as_ref().map_or(parts.str(3), |placed| placed.str(1));
    let frame = Frame {
        address: parts.hex(2),
        module: module.as_ref().and_then(|module| module.text(1)),
        offset: module.and_then(|module| module.hex(2)),
        file: placed
            .as_ref()
            .and_then(|placed| placed.text(2).or(placed.text(4)))
            .filter(|file| !matches!(&**file, "<null>" | "??")),
        line: placed.as_ref().and_then(|placed| placed.number(3)).filter(|line| *line > 0),
        ..native::frame(symbol.rsplit_once("+0x").map_or(symbol, |(name, _)| name))
    };
    (frame.address.is_some() || frame.module.is_some() || frame.line.is_some())
        .then_some((parts.number(1)?, frame))
}
