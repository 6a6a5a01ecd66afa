//! The kinds of line in an error's stack.

use crash::{Cause, Frame};

use crate::pattern::{groups, pattern};

/// `TypeError [CODE]: message`, after whatever a logger or the runtime put before it.
pub fn header(text: &str) -> Option<Cause> {
    let text = text.split_once("UnhandledPromiseRejectionWarning: ").map_or(text, |(_, rest)| rest);
    let named = pattern!(
        r"(?:^|[^\w.$/-])((?:[A-Z][\w$]*)?(?:Error|Exception|Warning)|^Trace)(?: \[([\w ]+)\])?(?::(.*)|\]?$)"
    );
    let unusual =
        pattern!(r"^(?:\[cause\]: |Uncaught )?([A-Z][a-z]+[A-Z]\w+|error)(?: \[(\w+)\])?: (.*)");
    let mut named = groups(named, text).or_else(|| groups(unusual, text))?;
    // In `Error: TypeError: message`, the first is a logger's label.
    if named.str(1) == "Error" && !text.starts_with("Error") {
        named =
            groups(pattern!(r"^(\w*Error)(?: \[(\w+)\])?: (.*)"), named.str(3)).unwrap_or(named);
    }
    let reason =
        named.get(2).map_or(named.string(1), |code| Some(format!("{} [{code}]", named.str(1))));
    Some(Cause { reason, message: named.string(3), frames: Vec::new() })
}

/// A class whose name does not end in `Error`, as in `Sold: tea` and `Sold [Error]: tea`.
pub fn any_class(text: &str) -> Option<Cause> {
    let named = groups(pattern!(r"(?:^|: )([A-Z][a-z][\w$]*)(?: \[\w+\])?: (.*)"), text)?;
    Some(Cause { reason: named.string(1), message: named.string(2), frames: Vec::new() })
}

/// `at Type.method [as alias] (file:line:column)`, or only the place.
pub fn frame(text: &str) -> Option<Frame> {
    let call = text.strip_prefix("at ")?.trim_end_matches([' ', '{', ',', '"', '\'']);
    let call = call.strip_prefix("async ").unwrap_or(call);
    let named = groups(pattern!(r"^(?:new )?([^/\\]+?|\S+)(?: \[as [^\]]+\])? \((.*)\)$"), call);
    let (function, place) = named.map_or((None, call), |named| (named.text(1), named.str(2)));
    // `eval at caller (file:1:2), <anonymous>:3:4` is placed where `eval` was called.
    let place = groups(pattern!(r"^eval at .*\(([^()]+:\d+:\d+)\)"), place)
        .map_or(place, |eval| eval.str(1));
    let source = groups(
        pattern!(r"^(?:file://)?(.*?[^\d:].*?):(\d+):\d+$|^(.*\.[cm]?[jt]sx?):(\d+)$"),
        place,
    );
    let is_builtin =
        pattern!(r"^(?:<anonymous>|native|unknown location|index \d+|wasm://.*)$").is_match(place);
    match source {
        Some(source)
            if function.is_some()
                || pattern!(r"^(?:[A-Za-z]:\\|/|[^ (]+$)").is_match(place)
                    && !pattern!(r"^\d").is_match(place) =>
        {
            Some(Frame {
                function,
                file: source.text(1).or(source.text(3)),
                line: source.number(2).or(source.number(4)),
                ..Frame::default()
            })
        }
        _ => is_builtin.then(|| Frame { function, ..Frame::default() }),
    }
}
