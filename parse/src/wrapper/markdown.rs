//! What a bug tracker does to a trace that was pasted outside a fence.

use crate::pattern::pattern;

/// Converters put a backslash before Markdown's marks. A line with any other backslash has a path
/// or a string literal in it, and is left alone.
pub fn unescape(text: &str) -> Option<String> {
    let is_escaped = text.contains('\\') && !pattern!(r"\\(?:[^#_*<>`\[\]]|$)|:\\").is_match(text);
    is_escaped.then(|| text.replace('\\', ""))
}

/// A frame's `#1` becomes a link to an issue or a heading, unless its author breaks it first.
pub fn frame_number(text: &str) -> Option<String> {
    let changed = pattern!(
        r"^(\s*)(?:\[#(\d+)\]\(http[^)]*\)",
        r"|(?:# )?(\d+)( +(?:0x\h+ in .* \(|\S+ \((?:\w+=.*)?\) at \S+:\d+$)))"
    );
    changed.is_match(text).then(|| changed.replace(text, "$1#$2$3$4").into_owned())
}
