//! The lines that name an exception, and the rule that ends one.

use crash::Cause;

use crate::format::lines;
use crate::line::Line;
use crate::pattern::{groups, pattern};
use crate::time;

/// Whether a rule ends an inner exception, and not the part of a stack before an `await`.
pub fn ends_inner(text: &str) -> bool {
    text.starts_with("---")
        && !text.starts_with("--->")
        && pattern!(r"inner|[Ii]ntern|内部|內部|내부|внутр|wewn|[İi]ç |vnit|[Bb]els|[Ss]isä|sisem|inre|indre|εσωτ").is_match(text)
}

/// The header of the stack that starts at `at`, and its line. A later line of the message may
/// name another exception, but seldom with its namespace.
pub fn header_above(lines: &[Line], floor: usize, at: usize) -> Option<(usize, (String, Cause))> {
    let is_qualified = |cause: &Cause| cause.reason.as_ref().is_some_and(|name| name.contains('.'));
    let (near, (label, cause)) = lines::header_before(lines, floor, at, header)?;
    if !label.is_empty() && !is_qualified(&cause) {
        let qualified = |text: &str| header(text).filter(|(_, cause)| is_qualified(cause));
        let is_message = |line: &Line| !line.text.is_empty() && !time::opens_record(&line.text);
        let above = lines::header_before(lines, floor, near, qualified);
        if above.as_ref().is_some_and(|(start, _)| lines[start + 1..=near].iter().all(is_message)) {
            return above;
        }
    }
    Some((near, (label, cause)))
}

/// The outermost exception of a header, and the label before it.
pub fn header(text: &str) -> Option<(String, Cause)> {
    let text = text.split("--->").next()?.trim_end();
    let named = pattern!(
        r"(?:^|[^\w.])((?:\w+\.)+[\w+]*Exception|[A-Z]\w+Exception)(?:`\d\S*)?(?: \([\w-]+\))?(?: ?[:：]|$)"
    );
    let start = match named.captures(text).and_then(|found| found.get(1)) {
        Some(name) if name.as_str() != "InnerException" => name.start(),
        _ => {
            let fatal = pattern!(r"^(Stack overflow|Process terminated|Fatal error)\.(.*)");
            if let Some(fatal) = groups(fatal, text) {
                let (reason, message) = (fatal.string(1), fatal.string(2));
                return Some((String::new(), Cause { reason, message, frames: Vec::new() }));
            }
            let any_class = pattern!(
                r"^(Unhandled [Ee]xception[.:] |Inner ?Exception: |)(?:[A-Z]\w*\.)+[A-Z][\w+]*(?::|$)"
            );
            any_class.captures(text)?.get(1)?.end()
        }
    };
    let (label, rest) = text.split_at(start);
    Some((
        label.trim().to_owned(),
        exception(if label == "[" { rest.trim_end_matches(']') } else { rest })?,
    ))
}

/// `A.B.Class (0x80004005): message`
pub fn exception(text: &str) -> Option<Cause> {
    let named = groups(
        pattern!(
            r"^\s*(?:\(.*?#\d+\) )?(\w+(?:\.[\w+]+)+|\w+Exception)(?:`\d\S*?)?(?: \([\w-]+\))?(?: ?[:：](.*)|\s*$)"
        ),
        text,
    )?;
    Some(Cause { reason: named.string(1), message: named.string(2), frames: Vec::new() })
}
