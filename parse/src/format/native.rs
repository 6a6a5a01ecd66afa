//! What the formats of native code share: symbols, signals and processor names.

use crash::{Frame, Text};

use crate::function_name;
use crate::line::Line;
use crate::pattern::{groups, pattern};

/// The function that a log names, unless it is one of the ways to say "unknown".
pub fn function(symbol: &str) -> Option<Text> {
    // lldb puts `::` before a function of C in a program of C++.
    let symbol = symbol.trim().trim_start_matches("::");
    let is_unknown = matches!(
        symbol,
        "" | "n/a" | "(unknown)" | "<unknown>" | "<null>" | "<redacted>" | "(Missing)"
    ) || symbol.starts_with("??")
        || symbol.starts_with("___lldb_unnamed_symbol");
    // `memcpy@@GLIBC_2.14` carries the version of the symbol.
    let unversioned =
        symbol.split_once("@@").or(symbol.split_once("@GLIBC")).map_or(symbol, |(name, _)| name);
    (!is_unknown).then(|| function_name(unversioned).into())
}

/// A frame that has only a symbol so far.
pub fn frame(symbol: &str) -> Frame {
    let function = function(symbol);
    let signal = matches!(
        function.as_deref(),
        Some("__restore_rt" | "_sigtramp" | "__kernel_rt_sigreturn" | "__kernel_sigreturn")
    );
    Frame { function, signal, ..Frame::default() }
}

/// Whether the stack shows a crash by itself: it aborts, or handles a signal.
pub fn is_dying(frames: &[Frame]) -> bool {
    let aborts = |name: &str| {
        let name = name.trim_start_matches("__GI_").trim_start_matches('_');
        matches!(
            name,
            "abort" | "raise" | "gsignal" | "pthread_kill" | "assert_fail" | "std::terminate"
        )
    };
    frames.iter().any(|frame| frame.signal || frame.function.as_deref().is_some_and(aborts))
}

/// Whether the thread is blocked in the system, as those of a healthy process mostly are.
pub fn is_waiting(frames: &[Frame]) -> bool {
    let waits = pattern!(
        r"(?i-u)wait|join|poll|select|sleep|futex|pause|accept|recv|kevent|mach_msg|workq|delay|getmessage|removeio|(?:^|_)read$|^syscall$"
    );
    frames
        .iter()
        .take(2)
        .any(|frame| frame.function.as_deref().is_some_and(|name| waits.is_match(name)))
}

/// The name of a signal, by Linux's numbers.
pub fn signal_name(number: u32) -> Option<String> {
    let name = match number {
        3 => "QUIT",
        4 => "ILL",
        5 => "TRAP",
        6 => "ABRT",
        7 => "BUS",
        8 => "FPE",
        11 => "SEGV",
        31 => "SYS",
        _ => return None,
    };
    Some(format!("SIG{name}"))
}

/// What the C or C++ runtime said before it aborted, if that is among `lines`.
pub fn last_words(lines: &[Line]) -> Option<String> {
    let words = pattern!(
        r"Assertion .* failed|[Aa]ssertion failed.*|terminate called .*|terminating .*exception.*|what\(\): .*",
        r"|(?:free|malloc|realloc|munmap_chunk)\(\): .*|double free .*|corrupted .*|\*\*\* .* detected \*\*\*.*"
    );
    lines.iter().rev().find_map(|line| groups(words, &line.text)?.string(0))
}

/// The signal that a line of prose speaks of: `SIGSEGV`, `signal 11`, `Segmentation fault`.
pub fn signal_in(text: &str) -> Option<String> {
    let said = pattern!(
        r"\b(SIG(?:SEGV|ABRT|BUS|ILL|FPE|TRAP|SYS))\b|(?i-u:signal)[:= (]+(\d+)\b|(?i-u:(segmentation fault|segfault)|signal:? \(?(aborted))"
    );
    let said = groups(said, text)?;
    said.string(1).or_else(|| {
        signal_name(said.number(2).unwrap_or(if said.get(4).is_some() { 6 } else { 11 }))
    })
}

/// The usual name of a processor, from any of those that logs use.
pub fn cpu(name: &str) -> Option<String> {
    let name = name.to_ascii_lowercase().replace(['-', '_'], "");
    let known = [
        ("x8664", "x86_64"),
        ("amd64", "x86_64"),
        ("arm64", "arm64"),
        ("aarch64", "arm64"),
        ("arm", "arm"),
        ("x86", "x86"),
        ("386", "x86"),
    ];
    known.into_iter().find(|(alias, _)| name.contains(alias)).map(|(_, cpu)| cpu.to_owned())
}

/// Marks as inlined each frame that has the address of the next, and so shares its code.
pub fn mark_inlined(frames: &mut [Frame]) {
    for at in 1..frames.len() {
        let (inner, outer) = (&frames[at - 1], &frames[at]);
        frames[at - 1].inline |= inner.address.is_some()
            && inner.address == outer.address
            && inner.function != outer.function;
    }
}
