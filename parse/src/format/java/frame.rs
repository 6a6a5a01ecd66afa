//! One line of a stack.

use crash::Frame;

use crate::pattern::{groups, pattern};

/// `at module/a.b.Class.method(File.java:12)`. A frame that could as well be .NET's or
/// JavaScript's counts only when it follows one that could not.
pub fn frame(text: &str, follows_frame: bool) -> Option<Frame> {
    if !text.contains('(') {
        return None;
    }
    let call = groups(
        pattern!(r"^(at\s+|[!*-] at |! )?([^ \t(:]+\.[^(:]+?)(?: \+ \d+)? ?\(([^()]*)[()]"),
        text,
    )?;
    let (name, place) = (call.str(2), call.str(3));
    let (file, line) = match place.rsplit_once(':') {
        Some((file, line)) if line.parse::<i64>().is_ok() => (file, Some(line)),
        _ => (place, None),
    };
    let is_nowhere =
        pattern!(r"(?:^|/)(?:Native ?Method|Unknown ?Source|Unknown|unavailable|<generated>)$")
            .is_match(file);
    let is_source =
        pattern!(r"\.(?:java|kts?|scala|groovy|gradle|cljc?|jsp|aj)$|^SourceFile$").is_match(file);
    let is_script = pattern!(r"\.(?:[cm]?js|ts|cs|go)$|:\d+$|^node:|^at ").is_match(file);
    let is_frame = match call.get(1) {
        Some(_) => {
            is_nowhere
                || is_source
                || (line.is_some() && !is_script)
                || (follows_frame && !is_script)
        }
        None => (is_nowhere || is_source && line.is_some()) && !name.contains(' '),
    };
    let file = file.rsplit('/').next().filter(|file| !file.is_empty() && !is_nowhere);
    is_frame.then(|| Frame {
        file: file.map(Into::into),
        line: line.and_then(|line| line.parse().ok()).filter(|line| *line > 0),
        ..Frame::named(without_module(name))
    })
}

/// Drops `loader/module@version/`, but not the `/0x1234` of a hidden class.
fn without_module(mut name: &str) -> &str {
    while let Some((module, rest)) = name.split_once('/')
        && !module.contains('$')
        && !rest.starts_with(|c: char| c.is_ascii_digit())
    {
        name = rest;
    }
    name
}
