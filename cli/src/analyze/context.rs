//! The lines of the text that say why a crash happened, and in what state the process was.

use crash::{Blocked, Crash, Frame, Variable};

const REGISTERS_PER_LINE: usize = 4;
/// Under a frame's number.
const INDENT: &str = "         ";

pub fn diagnosis(crash: &Crash) -> Vec<String> {
    let Some(diagnosis) = &crash.diagnosis else { return Vec::new() };
    let cause = diagnosis.cause.map(|cause| format!(" [{}]", cause.as_str())).unwrap_or_default();
    let evidence = diagnosis.evidence.iter().map(|sentence| format!("    - {sentence}"));
    [format!("  {}{cause}", diagnosis.summary)].into_iter().chain(evidence).collect()
}

/// What comes between the reason and the stack.
pub fn failure(crash: &Crash) -> Vec<String> {
    let exception = crash.exception.as_ref().filter(|name| Some(*name) != crash.reason.as_ref());
    let facts = [
        ("exception", exception),
        ("instruction", crash.instruction.as_ref()),
        ("command", crash.command.as_ref()),
        ("process", crash.pid.map(|pid| pid.to_string()).as_ref()),
    ]
    .map(|(name, value)| Some(format!("  {name}: {}", value?)));
    facts.into_iter().flatten().chain(crash.blocked.iter().map(blocked)).collect()
}

fn blocked(Blocked { thread, waits_for, held_by }: &Blocked) -> String {
    let what = waits_for.as_ref().map(|what| format!(" for {what}")).unwrap_or_default();
    let holder = held_by.as_ref().map(|holder| format!(", held by {holder}")).unwrap_or_default();
    format!("  blocked: {thread} waits{what}{holder}")
}

/// What stands under a frame.
pub fn of_frame(frame: &Frame) -> Vec<String> {
    let list = |name: &str, variables: &[Variable]| {
        let values: Vec<_> =
            variables.iter().map(|it| format!("{} = {}", it.name, it.value)).collect();
        (!values.is_empty()).then(|| format!("{INDENT}{name}: {}", values.join(", ")))
    };
    let source =
        frame.source.iter().flat_map(|source| (u64::from(source.start)..).zip(&source.lines));
    let source = source.map(|(number, text)| {
        let mark = if frame.line.map(u64::from) == Some(number) { '>' } else { ' ' };
        format!("{INDENT}{mark}{number:5} | {}", text.replace('\t', "    "))
    });
    let variables = [list("arguments", &frame.arguments), list("locals", &frame.locals)];
    variables.into_iter().flatten().chain(source).collect()
}

/// What follows the stack.
pub fn state(crash: &Crash) -> Vec<String> {
    let mut registers: Vec<_> = crash.registers.iter().collect();
    // The named ones come first, and r8 before r10.
    registers.sort_by_key(|(name, _)| name.get(1..).and_then(|number| number.parse::<u8>().ok()));
    let row = |registers: &[(&String, &crash::Address)]| {
        let cells =
            registers.iter().map(|(name, value)| format!(" {name:>3} {:18}", value.to_string()));
        format!("   {}", cells.collect::<String>().trim_end())
    };
    let mut lines = Vec::new();
    if !registers.is_empty() {
        lines.push("  registers:".to_owned());
        lines.extend(registers.chunks(REGISTERS_PER_LINE).map(row));
    }
    if !crash.log_before.is_empty() {
        let place = crash.log_line.map_or("it".to_owned(), |line| format!("line {line}"));
        lines.push(format!("  the log before {place}:"));
        lines.extend(crash.log_before.iter().map(|line| format!("    | {line}")));
    }
    lines
}
