//! What a report says besides its stacks: registers, the command line, and details.

mod apple;
mod hs_err;
pub mod registers;

use crash::Crash;

use super::lines;
use crate::line::Line;
use crate::pattern::pattern;
pub use apple::{apple, ips};
pub use hs_err::hs_err;

/// The bytes of a detail or a command line.
const VALUE_BYTES: usize = 2000;

fn tidy(value: &str) -> Option<String> {
    let words = value[..value.floor_char_boundary(VALUE_BYTES)].split_whitespace();
    let cut = if value.len() > VALUE_BYTES { "…" } else { "" };
    Some(Vec::from_iter(words).join(" ") + cut).filter(|value| !value.is_empty())
}

/// The first value of a key is kept. Keys are constants, which bounds their number.
pub fn keep(crash: &mut Crash, key: &'static str, value: &str) {
    if let Some(value) = tidy(value) {
        crash.details.entry(key.into()).or_insert(value);
    }
}

/// What follows the first `label` that starts a line.
fn labelled<'a>(lines: &'a [Line], label: &str) -> Option<&'a str> {
    let texts = lines.iter().map(|line| line.text.trim_start_matches(['#', ' ']));
    texts.filter_map(|text| text.strip_prefix(label)).map(str::trim).find(|value| !value.is_empty())
}

/// `labels` pairs each with its key.
fn keep_labelled(crash: &mut Crash, lines: &[Line], labels: &[(&str, &'static str)]) {
    for (label, key) in labels {
        let value = labelled(lines, label).unwrap_or_default();
        let unquoted = value.strip_prefix('\'').and_then(|value| value.strip_suffix('\''));
        keep(crash, key, unquoted.unwrap_or(value));
    }
}

/// From the header of a tombstone or an ANR.
pub fn android(crash: &mut Crash, header: &[Line]) {
    let labels = [
        ("Build fingerprint:", "Build fingerprint"),
        ("Revision:", "Hardware revision"),
        ("ABI:", "ABI"),
        ("Kernel Release:", "Kernel"),
        ("Process uptime:", "Uptime"),
        ("Page size:", "Page size"),
        ("uid:", "User id"),
        ("Cause:", "Cause"),
        ("Abort message:", "Abort message"),
        ("Heap:", "Heap"),
    ];
    keep_labelled(crash, header, &labels);
    let signal = lines::first(pattern!(r"^signal (\d+ \(.*)"), header);
    keep(crash, "Signal", signal.map_or("", |signal| signal.str(1)));
    crash.command = crash.command.as_deref().or(labelled(header, "Cmdline:")).and_then(tidy);
    crash.registers = registers::first(header);
}
