//! Apple's text crash reports (`.crash`), and the stacks that its frameworks print.

use crash::{Address, Crash, Frame, Module, Os, Thread};

use super::{Format, Found, chain, facts, lines, modules, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};
use crate::time;

pub const FORMAT: Format = Format {
    name: "apple",
    starts: &[
        r"(?:^|\s)\d{1,3} {1,3}[A-Za-z?][^ :#\n]*(?: [^ :#\n]+){0,3}?(?:\s\s+|\t)0x\h{8,16}\b",
        r"Thread \d+ Crashed:",
        r"0x\h+ - +0x\h+ ",
    ],
    phrases: &[
        r"Exception Type: ",
        r"0x\h{8,16} .* \+ \d",
        r"First throw call stack|Fatal Exception: NS|Crashed: com\.",
    ],
    read,
};

/// Lines between two threads of a report, or two fields of its header.
const LONGEST_GAP: usize = 60;
/// The least width of a frame's number and image together.
const IMAGE_COLUMNS: usize = 29;

fn read(lines: &[Line]) -> Vec<Found> {
    let mut starts = Vec::new();
    // Whether the report being read is past its header, so that another header opens the next.
    let mut has_stack = true;
    for (at, line) in lines.iter().enumerate() {
        let opens = pattern!(r"^(?:Incident Identifier:|Process: .*\[\d+\]|Exception [Tt]ype:|Fatal Exception: \w+$)|Terminating app due to uncaught").is_match(&line.text);
        let is_frame = frame(&line.text).is_some();
        let is_quoted = line.text.contains("Terminating app") && !starts.is_empty() && !has_stack;
        let is_far = starts.last().is_some_and(|start| at - start > LONGEST_GAP);
        if opens && (has_stack || is_far) && !is_quoted || is_frame && starts.is_empty() {
            starts.push(if opens { at } else { at.saturating_sub(1) });
            has_stack = false;
        }
        has_stack |= is_frame || line.text.starts_with("(0x");
    }
    let ends = starts.iter().copied().skip(1).chain([lines.len()]);
    starts.iter().zip(ends).filter_map(|(&start, end)| report(&lines[start..end], start)).collect()
}

fn report(lines: &[Line], start: usize) -> Option<Found> {
    let field = |regex| lines::first(regex, lines);
    let text = |regex| field(regex).and_then(|value| value.string(1));
    let uncaught = field(pattern!(r"uncaught exception '(.*?)', reason: '(.*?)'?$"));
    let process = field(pattern!(r"^Process: +(.*?) \[(\d+)\]"));
    let images: Vec<Module> = lines.iter().filter_map(|line| image(&line.text)).collect();
    let mut crash = Crash {
        os: field(pattern!(r"^OS Version: +(.*)")).map(|version| os(version.str(1))),
        cpu: field(pattern!(r"^Code Type: +(\S+)")).and_then(|cpu| native::cpu(cpu.str(1))),
        reason: text(pattern!(r"^Exception [Tt]ype: +(.*)"))
            .or_else(|| uncaught.as_ref()?.string(1))
            .or_else(|| text(pattern!(r"^Fatal Exception: (\w+)$"))),
        message: uncaught
            .and_then(|uncaught| uncaught.string(2))
            .or_else(|| application_message(lines)),
        fault_address: field(pattern!(r"^Exception (?:Codes|Subtype): .* at (0x\h+)"))
            .and_then(|address| address.hex(1)),
        crashed_at: field(pattern!(r"^Date/Time: .*")).and_then(|line| time::find(line.str(0))),
        product: process.as_ref().and_then(|process| process.string(1)),
        version: text(pattern!(r"^Version: +([^ ?]+)")),
        ..Crash::default()
    };
    let named = field(pattern!(r"^(?:Crashed Thread|Triggered by Thread): +(\d+)"))
        .and_then(|number| number.number(1));
    let (mut crashed, mut end) = (None, 1);
    for run in lines::numbered_runs(lines, frame) {
        if !crash.threads.is_empty() && run.lines.start - end > LONGEST_GAP {
            break;
        }
        let context = lines::before(lines, run.lines.start, 2);
        let id =
            lines::first(pattern!(r"^Thread (\d+)"), context).and_then(|number| number.number(1));
        if lines::first(pattern!(r"^(?:Thread \d+ |#?\d+\. )?Crashed:|^Fatal Exception: "), context)
            .is_some()
            || id.is_some() && id == named
        {
            crashed = crashed.or(Some(crash.threads.len()));
        }
        let name = lines::first(
            pattern!(
                r"^Thread \d+(?: Crashed:| name|:):(.+)|^(Last Exception|Application Specific) Backtrace"
            ),
            context,
        );
        let name =
            name.and_then(|name| name.string(1).or(name.get(2).map(|_| Thread::THROWN.into())));
        crash.threads.push(Thread { id, name, frames: placed(run.frames, &images) });
        end = run.lines.end;
    }
    let is_sample = crash.reason.is_none()
        && crashed.is_none()
        && (crash.threads.len() != 1 && crash.threads.iter().all(|thread| thread.id.is_some())
            || crash.threads.iter().all(|thread| thread.frames.len() < 2));
    if is_sample {
        let mut found = Found::snapshot(crash.threads, start..start + end)
            .filter(|found| !found.crash.threads.is_empty())?;
        (found.crash.os, found.crash.modules) = (crash.os, images);
        (found.crash.product, found.crash.version) = (crash.product, crash.version);
        return Some(found);
    }
    if crash.threads.is_empty() && process.is_none() && !lines[0].text.contains("Terminating app") {
        return None;
    }
    // A program's own handler names the signal above the stack.
    crash.reason = crash.reason.or_else(|| native::signal_in(&lines[0].text));
    if let Some(list) = field(pattern!(r"^\((0x\h+(?: 0x\h+)*)\)$")) {
        let bare = |address: &str| Frame { address: address.parse().ok(), ..Frame::default() };
        let frames = list.str(1).split(' ').map(bare).collect();
        crash.threads.push(Thread { id: None, name: Some(Thread::THROWN.into()), frames });
    }
    if !crash.threads.is_empty() {
        let thread = crash.threads.remove(crashed.unwrap_or(0));
        (crash.frames, crash.thread_name) = (thread.frames, thread.name);
    }
    crash.modules = images;
    facts::apple(&mut crash, lines);
    let ids = Vec::from_iter(process.and_then(|process| process.number(2)));
    Some(Found { ids, ..Found::new(crash, start..start + end) })
}

pub fn os(version: &str) -> Os {
    if version.starts_with("Mac") || version.starts_with("mac") { Os::Macos } else { Os::Ios }
}

/// A Mach-O file, whose UUID is both its code id and its debug id.
pub fn with_uuid(module: Module, uuid: &str) -> Module {
    let digits = uuid.replace('-', "");
    if digits.len() != 32 || digits.bytes().all(|digit| digit == b'0') {
        return module;
    }
    Module {
        code_id: Some(digits.to_ascii_lowercase().into()),
        debug_id: Some(format!("{}0", digits.to_ascii_uppercase()).into()),
        ..module
    }
}

fn application_message(lines: &[Line]) -> Option<String> {
    let at =
        lines.iter().position(|line| line.text.starts_with("Application Specific Information"))?;
    let mut message = None;
    lines[at + 1..]
        .iter()
        .take_while(|line| !line.text.is_empty())
        .for_each(|line| chain::extend_message(&mut message, &line.text));
    message
}

/// A frame names its image by bundle id, or cut short, so the image is found by address.
fn placed(mut frames: Vec<Frame>, images: &[Module]) -> Vec<Frame> {
    for frame in &mut frames {
        let holds = |image: &&Module| {
            frame
                .address
                .zip(image.base)
                .and_then(|(address, base)| address.0.checked_sub(base.0))
                .zip(image.size)
                .is_some_and(|(offset, size)| offset < size)
        };
        if let Some(image) = images.iter().take(2000).find(holds) {
            frame.module = Some(image.name.clone());
        }
    }
    frames
}

/// `1  Name  0x100331b52 symbol + 210 (File.m:73)`, with the image's base for an unknown symbol.
fn frame(text: &str) -> Option<(u32, Frame)> {
    let call = pattern!(
        r"^(\d{1,4})\s+(\S.*?)\s+(0x\h{4,16}|0x0|0{8,18})\s+(.+?)(?: \+ (\d+))?(?: \(([^()]+?)(?::(\d+))?\))?( \[inlined\])?(?:\s+// .*)?$"
    );
    let call = groups(call, text)?;
    let (image, symbol) = (call.str(2), call.str(4));
    let is_typical = call.get(5).is_some()
        || call.get(7).is_some()
        || symbol == "???"
        // Crashlytics often gives no offset, but pads the image as Apple does.
        || pattern!(r"^\d+ +[A-Za-z][\w.+-]* {2,}0x\h+ [^0-9 ]").is_match(text)
            && text.find(" 0x") >= Some(IMAGE_COLUMNS)
        || call.str(3).len() == 18
            && !image.contains(':')
            && !symbol.starts_with("0x")
            && image.starts_with(char::is_alphabetic)
            && text.contains(['\t']);
    if !is_typical {
        return None;
    }
    let mut frame = Frame {
        module: (image != "???").then(|| image.into()),
        address: call.hex(3),
        ..Frame::default()
    };
    if symbol.starts_with("0x") || symbol == image || symbol == "0" {
        frame.offset = call.offset(5).filter(|_| frame.module.is_some());
    } else {
        let symbol = symbol.split_once(" (in ").map_or(symbol, |(name, _)| name);
        frame = Frame {
            module: frame.module,
            address: frame.address,
            function_offset: call.offset(5),
            ..native::frame(symbol)
        };
    }
    // atos puts the source before the offset.
    let atos = groups(pattern!(r" \(in .*\) \(([^()]+):(\d+)\)$"), symbol);
    let (file, line) = atos.map_or((call.text(6), call.number(7)), |at| (at.text(1), at.number(2)));
    frame.file = file.filter(|file| file.contains('.'));
    frame.line = line.filter(|line| *line > 0);
    frame.inline = call.get(8).is_some();
    Some((call.number(1)?, frame))
}

/// `0x1000 - 0x4fff +name (1.0 - 41) <UUID> /path`, or on iOS with the processor for the version.
fn image(text: &str) -> Option<Module> {
    let image = groups(
        pattern!(r"^(0x\h+) - +(0x\h+) +\+?(.+?)(?: \(([^ )]*).*\)| \w+)? +<([\h-]+)> *(.*)"),
        text,
    )?;
    let end = image.hex(2).map(|last| Address(last.0.saturating_add(1)));
    let module = modules::between(image.get(6).unwrap_or(image.str(3)), image.hex(1), end);
    let version = image.text(4).filter(|version| version.starts_with(|c: char| c.is_ascii_digit()));
    Some(with_uuid(Module { version, ..module }, image.str(5)))
}
