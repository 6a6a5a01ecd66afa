//! The output of glibc's `backtrace_symbols`, from a program's handler or from glibc's own checks.

use crash::{Crash, Frame};

use super::{Format, Found, lines, modules, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};

pub const FORMAT: Format = Format {
    name: "glibc",
    starts: &[r"(?:(?:^|\s)(?:#\d+|\d+:) +)?(?:\S+(?: [\d.*]+:\d+)?|/\S+ )\(\S*\+0x\h+\) ?\[0x"],
    phrases: &[r"[\w)] ?\[0x\h{5,}\]", r" r-xp \h{8} "],
    read,
};

/// Lines before a backtrace in which its program may say what happened.
const CONTEXT_LINES: usize = 25;

fn read(lines: &[Line]) -> Vec<Found> {
    let interrupts = |text: &str| {
        native::signal_in(text).is_some()
            || pattern!(r"(?i-u)backtrace|stack ?trace|thread[ :]").is_match(text)
    };
    let mut runs = lines::runs(lines, frame, interrupts);
    runs.retain(|run| {
        run.frames.len() > 1
            && lines[run.lines.clone()]
                .iter()
                .any(|line| pattern!(r"\+0x\h+\)|/\S+\[0x|\(\) ?\[0x").is_match(&line.text))
    });
    let limits: Vec<usize> =
        runs.iter().skip(1).map(|run| run.lines.start).chain([lines.len()]).collect();
    let mut floor = 0;
    let found = |(run, limit): (lines::Run, usize)| {
        let context =
            &lines[floor.max(run.lines.start.saturating_sub(CONTEXT_LINES))..run.lines.start];
        floor = run.lines.end;
        let check = lines::first(
            pattern!(
                r"\*\*\* (?:Error in `(.*?)': |glibc detected \*\*\* (?:(\S+): )?)(.*?)(?:(?:: 0x\h+)? \*\*\*|:$)"
            ),
            context,
        );
        let message = check
            .as_ref()
            .and_then(|check| check.string(3))
            .or_else(|| native::last_words(context));
        let signal = context
            .iter()
            .rev()
            .chain(lines[floor..limit].iter().take(3))
            .find_map(|line| native::signal_in(&line.text));
        let crash = Crash {
            reason: match &check {
                Some(check) => Some(format!("SIGABRT: {}", check.str(3))),
                None => signal.or_else(|| message.as_ref().map(|message| abort_reason(message))),
            },
            product: check.and_then(|check| {
                Some(crash::base_name(check.get(1).or(check.get(2))?).to_owned())
            }),
            message,
            modules: modules::from_memory_map(&lines[floor..limit]),
            frames: run.frames,
            ..Crash::default()
        };
        Found::new(crash, run.lines)
    };
    runs.into_iter().zip(limits).map(found).collect()
}

fn abort_reason(message: &str) -> String {
    groups(pattern!(r"\*\*\* (.* detected)"), message)
        .map_or("SIGABRT".into(), |check| format!("SIGABRT: {}", check.str(1)))
}

/// `module(symbol+0x1c)[0x7f48]`. Programs number these lines, and some demangle the symbol.
fn frame(text: &str) -> Option<(Option<u32>, Frame)> {
    if let Some(bare) = groups(pattern!(r"^(\d+): ([\w:]+)\(\)$"), text) {
        return Some((bare.number(1), native::frame(bare.str(2))));
    }
    // RocksDB adds what addr2line said.
    let text = pattern!(r"\) ?\[0x\h+\]").find(text).map_or(text, |call| &text[..call.end()]);
    let (call, address) = text.strip_suffix(']')?.rsplit_once("[0x")?;
    let address = Some(address.parse().ok()?);
    let numbered =
        groups(pattern!(r"^(?:\[bt\]:? )?(?:[#(\[] ?(\d+)[)\]:]?|(\d+)[:.#]?) +(.*)"), call);
    let depth = numbered.as_ref().and_then(|numbered| numbered.number(1).or(numbered.number(2)));
    let unnumbered = numbered.map_or(call.trim(), |numbered| numbered.str(3));
    let Some(parts) = groups(pattern!(r"^([^(]*)\((.*?)(?:\+(0x\h+|\d+)|-0x\h+)?\)$"), unnumbered)
    else {
        let is_module = !unnumbered.contains(' ')
            && (!call.ends_with(' ') || unnumbered.contains('/') || unnumbered.is_empty());
        let module = (!unnumbered.is_empty()).then(|| unnumbered.into());
        return is_module.then(|| (depth, Frame { module, address, ..Frame::default() }));
    };
    // Redis adds the address that it listens on to its name.
    let path = parts.str(1);
    let path = pattern!(r" [\d.*]+:\d+").find(path).map_or(path, |title| &path[..title.start()]);
    // Xorg puts the module's base where it has no symbol.
    let symbol = parts.get(2).filter(|symbol| !symbol.starts_with("0x"));
    let module = if path.starts_with('/') {
        Some(path)
    } else {
        path.split(' ').rfind(|word| !word.contains(':'))
    };
    let mut frame = Frame {
        module: module.filter(|name| !name.is_empty()).map(Into::into),
        address,
        ..native::frame(symbol.unwrap_or_default())
    };
    // MariaDB puts the source line where the module would be.
    if let Some(place) = groups(pattern!(r"^(\S+\.\w+):(\d+)$"), path) {
        (frame.file, frame.line) = (place.text(1), place.number(2));
    }
    match symbol {
        None => frame.offset = parts.offset(3),
        Some(_) => frame.function_offset = parts.offset(3).filter(|_| frame.function.is_some()),
    }
    Some((depth, frame))
}
