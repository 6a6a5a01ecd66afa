//! Names without what differs between builds, compilers and systems.

mod managed;
mod native;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use crash::{Frame, base_name};

use crate::runtime::Runtime;

/// Longer names are cut, which bounds the length of a signature.
const MAX_BYTES: usize = 160;

/// The name that the frame's function has in every build, if the frame tells it.
pub(crate) fn function(frame: &Frame, runtime: Runtime) -> Option<Cow<'_, str>> {
    let given = frame.function.as_deref().map(str::trim).filter(|name| !is_placeholder(name));
    let name = match runtime {
        Runtime::Native | Runtime::Kernel => native::function(given?),
        Runtime::Jvm => managed::jvm(given?),
        Runtime::Dotnet => managed::dotnet(given?).into(),
        Runtime::Go => managed::go(given?).into(),
        Runtime::Python | Runtime::Node => managed::script(given, frame.file.as_deref())?.into(),
    };
    match name.len() {
        0 => None,
        1..=MAX_BYTES => Some(name),
        _ => Some(shortened(&name).to_owned().into()),
    }
}

/// A C++ type without its template arguments and inline namespaces.
pub(crate) fn native_type(name: &str) -> String {
    let name = name.trim_start_matches("class ").trim_start_matches("struct ");
    let name = without_brackets(name, '<', '>').replace("(anonymous namespace)::", "");
    let scopes =
        name.split("::").filter(|it| !matches!(*it, "__cxx11" | "__1" | "__ndk1" | "__fs"));
    Vec::from_iter(scopes).join("::").replace("[abi:cxx11]", "")
}

fn is_placeholder(name: &str) -> bool {
    matches!(name, "" | "??" | "???" | "<unknown>" | "(unknown)" | "<redacted>")
        || name.starts_with("___lldb_unnamed_symbol")
}

pub(crate) fn shortened(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_BYTES)]
}

/// A module's name in lower case, without version or extension: `libgtk-3.so.0` gives `libgtk`.
pub(crate) fn module(file: &str) -> Cow<'_, str> {
    const EXTENSIONS: [&str; 8] = ["so", "dll", "exe", "dylib", "sys", "ko", "pyd", "node"];
    let file = shortened(base_name(file));
    let ends_name = |&(at, separator): &(usize, &str)| {
        let next = file[at + 1..].split(['.', '-', ' ']).next().unwrap_or_default();
        let is_version = !next.is_empty() && next.bytes().all(|b| b.is_ascii_digit());
        let is_extension = || EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(next));
        at > 0 && (is_version || separator == "." && is_extension())
    };
    let end = file.match_indices(['.', '-']).find(ends_name).map_or(file.len(), |(at, _)| at);
    lower_case(&file[..end])
}

pub(crate) fn lower_case(text: &str) -> Cow<'_, str> {
    if text.bytes().any(|b| b.is_ascii_uppercase()) {
        text.to_ascii_lowercase().into()
    } else {
        text.into()
    }
}

/// A source file's name without folder or extensions. A package's main file is named by its folder.
pub(crate) fn file_stem(path: &str) -> &str {
    let mut parts = path.rsplit(['/', '\\']);
    let file = parts.next().unwrap_or(path);
    match file.split('.').next().unwrap_or(file) {
        stem @ ("__init__" | "__main__") => parts.next().unwrap_or(stem),
        "" => file,
        stem => stem,
    }
}

/// A message without the values in it: its first line, with `_` for each quoted text and for each
/// word that holds a digit or a path.
pub(crate) fn message(text: &str) -> String {
    let line = shortened(text.trim().lines().next().unwrap_or_default());
    let mut words = Vec::new();
    let mut quoted = false;
    for word in line.split_whitespace() {
        let opens = word.starts_with(['"', '\'', '`']);
        let is_value =
            quoted || opens || word.contains(|c: char| c.is_ascii_digit() || "/\\@".contains(c));
        let rest = if opens && !quoted { &word[1..] } else { word };
        quoted = (quoted || opens) && !rest.contains(['"', '\'', '`']);
        words.push(if is_value { "_" } else { word });
    }
    words.dedup();
    words.join(" ")
}

/// The text without anything between `open` and `close`, brackets included.
fn without_brackets(text: &str, open: char, close: char) -> String {
    let mut depth = 0usize;
    let outside = |&c: &char| {
        let was = depth;
        depth = (depth + usize::from(c == open)).saturating_sub(usize::from(c == close));
        was == 0 && depth == 0
    };
    text.chars().filter(outside).collect()
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit())
}

/// Whether the text is `prefix` followed by digits only.
fn is_numbered(text: &str, prefix: &str) -> bool {
    text.strip_prefix(prefix).is_some_and(is_number)
}
