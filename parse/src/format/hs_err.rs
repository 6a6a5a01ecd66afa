//! HotSpot's fatal error log, `hs_err_pid123.log`, and the summary of it on the console.

use crash::identity::Circumstances;
use crash::{Crash, Frame, Module, Os};

use super::{Format, Found, facts, lines, modules, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};
use crate::time;

pub const FORMAT: Format = Format {
    name: "hs_err",
    starts: &[
        r"(?:# +)?\b[CV]  ?\[\S+\+0x",
        r"(?:Native|Java) frames: \(",
        r"(?:# )?(?:A fatal|An unexpected) error has been detected",
    ],
    phrases: &[
        r"insufficient memory for the Java Runtime",
        r"Event: \d+\.\d+ ",
        r"0x\h+ - 0x\h+ \t",
        r" r-xp \h{8} ",
    ],
    read,
};

fn read(lines: &[Line]) -> Vec<Found> {
    let opens = |text: &str| {
        pattern!(r"error has been detected by (?:the )?(?:Java|HotSpot)|insufficient memory for the Java Runtime").is_match(text)
    };
    let mut sections = lines::sections(lines, opens);
    if sections.is_empty() {
        // Only a part of the file was pasted.
        let is_part = |line: &Line| {
            pattern!(r"^(?:# *)?(?:\w+ \(0x\h+\) at pc=|Internal Error \(.*pid=|Problematic frame:|Current thread \(0x|(?:Native|Java) frames: |[CV] +\[\S+\+0x)").is_match(&line.text)
        };
        sections.extend(lines.iter().position(is_part).map(|start| start..lines.len()));
    }
    sections.into_iter().map(|section| report(&lines[section.clone()], section.start)).collect()
}

fn report(lines: &[Line], start: usize) -> Found {
    let lines = &lines[..lines.iter().position(|line| line.text == "END.").unwrap_or(lines.len())];
    let field = |regex| lines::first(regex, lines);
    let error = field(pattern!(r"^#? *(\w[\w ]*?) \(([^)]*)\)(?: at pc=\w+)?, pid=(\d+)"));
    let siginfo = field(pattern!(
        r"^siginfo:.*?\b(SIG[A-Z]+|EXCEPTION_\w+|0xc\h{7})(?:.*(?:si_addr[:=]|address) ?(0x\h+))?"
    ));
    let machine = field(pattern!(r"(?:Java VM|vm_info):.*\b(linux|windows|bsd)-(\w+)"));
    let (frames, end) = stack(lines);
    let reason = error.as_ref().map(|error| match error.str(1) {
        name if name.starts_with("EXCEPTION_") => format!("{name} ({})", error.str(2)),
        name => name.to_owned(),
    });
    let mut crash = Crash {
        reason: reason.or_else(|| siginfo.as_ref()?.string(1)).or_else(|| {
            lines[0].text.contains("insufficient").then(|| "Out of Memory Error".into())
        }),
        message: field(pattern!(
            r"^# +((?:fatal error:|assert\(|guarantee\(|Error:|Native memory allocation).*)"
        ))
        .and_then(|text| text.string(1)),
        fault_address: siginfo.and_then(|siginfo| siginfo.hex(2)),
        thread_name: field(pattern!(r#"^Current thread .*?"(.*)""#))
            .and_then(|thread| thread.string(1)),
        crashed_at: field(pattern!(r"^[Tt]ime: .*")).and_then(|line| time::find(line.str(0))),
        os: machine.as_ref().map(|machine| match machine.str(1) {
            "linux" => Os::Linux,
            "windows" => Os::Windows,
            _ => Os::Macos,
        }),
        cpu: machine.and_then(|machine| native::cpu(machine.str(2))),
        modules: libraries(lines),
        frames,
        ..Crash::default()
    };
    facts::hs_err(&mut crash, lines);
    let summary = lines.iter().take_while(|line| line.text.starts_with('#')).count();
    Found {
        ids: error.and_then(|error| error.number(3)).into_iter().collect(),
        known: Circumstances {
            pc: field(pattern!(r" at pc=(0x\h+), pid=")).and_then(|pc| pc.hex(1)),
            is_summary: end <= summary,
            ..Circumstances::default()
        },
        kinds: vec![if end > summary { "hs_err" } else { "hs_err summary" }],
        ..Found::new(crash, start..start + end.max(summary).max(1))
    }
}

/// The native stack, which often stops short of the Java frames below it, and where it ends.
fn stack(lines: &[Line]) -> (Vec<Frame>, usize) {
    let runs =
        lines::runs(lines, |text| Some((None, frame(text)?)), |text| text.contains(" frames: "));
    let end = runs.iter().take(2).next_back().map_or(0, |run| run.lines.end);
    let is_java = |run: &lines::Run| {
        lines::text(lines, run.lines.start.wrapping_sub(1)).starts_with("Java frames")
    };
    let (java, native): (Vec<_>, Vec<_>) = runs.into_iter().partition(is_java);
    let problematic = || lines.iter().find_map(|line| frame(line.text.strip_prefix('#')?.trim()));
    let mut frames =
        native.into_iter().next().map_or_else(|| Vec::from_iter(problematic()), |run| run.frames);
    let java = java.into_iter().next().map(|run| run.frames).unwrap_or_default();
    let known = frames
        .last()
        .and_then(|last| java.iter().position(|frame| frame.function.is_some() && frame == last));
    let has_java = frames
        .iter()
        .any(|frame| frame.module.is_none() && frame.function.is_some() && java.contains(frame));
    if frames.len() == 1 || !has_java {
        frames.extend(java.into_iter().skip(known.map_or(0, |index| index + 1)));
    }
    (frames, end)
}

fn frame(text: &str) -> Option<Frame> {
    if let Some(call) = groups(
        pattern!(
            r"^[CV] +(?:\[(.+?)\+(0x\h+)\]|(0x\h+))(?: +(.*?)(?:\+(0x\h+))?(?: +\(([^():]+):(\d+)\))?)?$"
        ),
        text,
    ) {
        let (module, offset, address) = (call.text(1), call.hex(2), call.hex(3));
        let (function_offset, file, line) = (call.hex(5), call.text(6), call.number(7));
        return Some(Frame {
            module,
            offset,
            address,
            function_offset,
            file,
            line,
            ..native::frame(call.str(4))
        });
    }
    let java = pattern!(
        r"^[jJA] +(?:\d+ ?[%!sn]* +)?(?:[cC][12] +|jvmci +|JVMCI +)?([\w$/+]+\.[\w$.<>/+-]+)\(|^v +~(\S+)"
    );
    let call = groups(java, text)?;
    Some(Frame::named(call.get(1).or(call.get(2))?))
}

/// Linux gives its memory map, Windows a range for each library, and macOS only a base.
fn libraries(lines: &[Line]) -> Vec<Module> {
    let start = lines.iter().position(|line| line.text.starts_with("Dynamic libraries:"));
    let lines = &lines[start.unwrap_or(lines.len())..];
    let listed = lines.iter().filter_map(|line| {
        let library =
            groups(pattern!(r"^(0x\h+)(?: - (0x\h+))?\s+((?:[A-Za-z]:\\|/).*)"), &line.text)?;
        Some(modules::between(library.str(3), library.hex(1), library.hex(2)))
    });
    listed.chain(modules::from_memory_map(lines)).collect()
}
