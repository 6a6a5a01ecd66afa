//! The line that the Linux kernel logs when a program faults.

use crash::identity::Circumstances;
use crash::{Address, Crash, Frame, Os};

use super::{Format, Found, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};

pub const FORMAT: Format = Format {
    name: "dmesg",
    starts: &[],
    phrases: &[r"segfault at \h", r" [re]?ip:\h+ [re]?sp:", r"\]: unhandled .*(?:esr|ESR) 0x"],
    read,
};

fn read(lines: &[Line]) -> Vec<Found> {
    (0..lines.len()).filter_map(|at| fault(lines, at).or_else(|| arm64_fault(lines, at))).collect()
}

fn fault(lines: &[Line], at: usize) -> Option<Found> {
    let fault = pattern!(
        r"([^\]:]+(?::[^ \]:][^\]:]*)*)\[(\d+)\]:? (?:segfault at (\h+)|(?:trap )?([a-z][a-z3 ]+?)) ",
        r"[re]?ip[ :](\h+|\(null\)) +[re]?sp[ :]\h+ error[ :]\h+(?: cpu \d+)?(.*)"
    );
    let text = lines[at].text.as_str();
    let opens = |text: &str| {
        pattern!(r"\[\d+\]:? (?:segfault|trap|general)").is_match(text) || fault.is_match(text)
    };
    if !opens(text) {
        return None;
    }
    // Mail wraps the line, and the kernel writes the mapping apart, so it can land on the next.
    let below = lines[at + 1..].iter().take(2).take_while(|line| !opens(&line.text));
    let text = below.fold(text.to_owned(), |text, line| text + " " + &line.text);
    let fault = groups(fault, &text)?;
    let mapping = groups(
        pattern!(
            r"^(?:[^a-z]*|.{0,60}kernel: [^a-z]*)in (.+?)(?: \(deleted\))?\[(?:(\h+),)?(\h+)\+\h+\]"
        ),
        fault.str(6),
    );
    let address = fault.hex(5).or(Some(Address(0)));
    let frame = mapping.map_or(Frame { address, ..Frame::default() }, |mapping| {
        let from_base = || Some(Address(address?.0.checked_sub(mapping.hex(3)?.0)?));
        Frame {
            module: mapping.text(1),
            offset: mapping.hex(2).or_else(from_base),
            ..Frame::default()
        }
    });
    let trap = fault.get(4).unwrap_or("segfault");
    let signal = match trap {
        "invalid opcode" => "SIGILL",
        "divide error" => "SIGFPE",
        "int3" => "SIGTRAP",
        "stack segment" | "alignment check" => "SIGBUS",
        _ => "SIGSEGV",
    };
    let crash = Crash {
        os: Some(Os::Linux),
        reason: Some(format!("{signal} ({trap})")),
        fault_address: fault.hex(3),
        thread_name: fault.string(1),
        frames: vec![frame],
        ..Crash::default()
    };
    let known = Circumstances { pc: address, ..Circumstances::default() };
    Some(Found { ids: Vec::from_iter(fault.number(2)), known, ..Found::new(crash, at..at + 1) })
}

/// Lines of registers, in which ARM64 gives the place.
const REGISTER_LINES: usize = 12;

fn arm64_fault(lines: &[Line], at: usize) -> Option<Found> {
    let fault = pattern!(
        r"([^\]: ]+)\[(\d+)\]: unhandled (?:exception: .*ESR 0x\h+, (.+?)|(.+?) \((\d+)\) at (0x\h+), esr 0x\h+,?)",
        r"(?: in (.+)\[(\h+)\+\h+\])?$"
    );
    let fault = groups(fault, &lines[at].text)?;
    let below = lines[at + 1..].iter().take(REGISTER_LINES);
    let mut counters = below.filter_map(|it| groups(pattern!(r"\bpc : (?:\[<)?(\h+)"), &it.text));
    let address = counters.next().and_then(|counter| counter.hex(1));
    let offset = address.zip(fault.hex(8)).and_then(|(at, base)| at.0.checked_sub(base.0));
    let frame =
        Frame { module: fault.text(7), address, offset: offset.map(Address), ..Frame::default() };
    let trap = fault.get(3).or(fault.get(4))?;
    let likely = if trap.contains("alignment") { "SIGBUS" } else { "SIGSEGV" };
    let signal = fault.number(5).and_then(native::signal_name).unwrap_or(likely.to_owned());
    let crash = Crash {
        os: Some(Os::Linux),
        reason: Some(format!("{signal} ({trap})")),
        fault_address: fault.hex(6),
        thread_name: fault.string(1),
        frames: Vec::from_iter((frame != Frame::default()).then_some(frame)),
        ..Crash::default()
    };
    let known = Circumstances { pc: address, ..Circumstances::default() };
    Some(Found { ids: Vec::from_iter(fault.number(2)), known, ..Found::new(crash, at..at + 1) })
}
