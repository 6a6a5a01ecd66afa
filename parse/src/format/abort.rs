//! The last words of the C or C++ runtime, from a program that printed no stack.

use crash::Crash;
use crash::identity::LastWords;

use super::{Format, Found, lines};
use crate::line::Line;
use crate::pattern::{groups, pattern};

pub const FORMAT: Format = Format {
    name: "abort",
    starts: &[],
    phrases: &[
        r"terminate called |terminating (?:with|due to) uncaught|: Assertion [`']|Assertion failed: \(",
        r"\(\): (?:invalid|corrupted|double|unaligned)|double free or|corrupted (?:size vs|double-)| detected \*\*\*",
    ],
    read,
};

fn read(lines: &[Line]) -> Vec<Found> {
    (0..lines.len()).filter_map(|at| report(lines, at)).collect()
}

/// What this line says, in the form in which a core has it too.
pub fn last_words(lines: &[Line], at: usize) -> Option<LastWords> {
    let message = report(lines, at)?.crash.message;
    let text = &lines[at].text;
    Some(if text.contains("terminate called") || text.contains("terminating ") {
        LastWords::Terminate(message.filter(|message| !message.starts_with("terminate called")))
    } else if text.contains(": Assertion `") {
        LastWords::Check(text.clone())
    } else {
        LastWords::Check(message?)
    })
}

fn report(lines: &[Line], at: usize) -> Option<Found> {
    let words = pattern!(
        r"terminate called (?:after throwing an instance of '(.+)'|without an active exception)$",
        r"|terminating (?:with|due to) uncaught exception of type (\S+?)(?:: (.*))?$",
        r"|\S+:\d+: .+: Assertion [`'].*' failed\.$|Assertion failed: \(.*\), function .*, line \d+\.$",
        r"|\b(?:free|malloc|realloc|munmap_chunk)\(\): (?:invalid|corrupted|double|unaligned) [\w ()]+$",
        r"|corrupted (?:size vs\. prev_size|double-linked list)[\w ()]*$",
        r"|double free or corruption \(\S+\)$|\*\*\* [\w ]+ detected \*\*\*: (?:\S+ )?terminated$"
    );
    let words = groups(words, &lines[at].text)?;
    let what = groups(pattern!(r"what\(\): (.*)"), lines::text(lines, at + 1));
    let crash = match words.get(1).or(words.get(2)) {
        Some(class) => Crash {
            reason: Some(format!("SIGABRT: {class}")),
            message: words.string(3).or_else(|| what?.string(1)),
            ..Crash::default()
        },
        None => {
            Crash { reason: Some("SIGABRT".into()), message: words.string(0), ..Crash::default() }
        }
    };
    Some(Found::new(crash, at..at + 1))
}
