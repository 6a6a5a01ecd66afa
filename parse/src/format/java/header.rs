//! The lines that open a stack: an exception, or a thread in a dump.

use crash::Cause;

use super::exception::{exception, is_exception};
use super::trace::Trace;
use crate::pattern::{groups, pattern};

pub fn is_thread_of_dump(text: &str) -> bool {
    pattern!(
        r#"^"[^"]*"(?::$|.* (?:prio=|tid=|Id=|nid=|state=|RUNNABLE|WAITING|TIMED_WAITING|BLOCKED))|^#\d+ "[^"]*""#,
        r"|^java\.lang\.Thread\.State: |^Thread \d+(?: \(.*\):$|: \(state)|^Thread\[.*\]:?$|^\dXMTHREADINFO"
    )
    .is_match(text)
}

/// A line that names an exception, and so may open a trace.
pub fn header(text: &str, at: usize) -> Option<Trace> {
    // Threads that die together print their names first.
    let uncaught =
        pattern!(r#"Exception in thread "(.*?)":? *(?:Exception in thread ".*?" *)*(.*)"#);
    if let Some(uncaught) = groups(uncaught, text) {
        let exception = exception(uncaught.str(2)).unwrap_or_default();
        return Some(Trace {
            thread: uncaught.string(1),
            is_tentative: exception.reason.is_none(),
            ..Trace::new(exception, at)
        });
    }
    let opening = text.strip_prefix("Caused by: ").unwrap_or(text);
    let class = exception(opening).filter(|cause| {
        let name = cause.reason.as_deref().unwrap_or_default();
        let is_whole = !opening[name.len()..].starts_with([' ', ',']) || name.contains('.');
        is_whole && (name.contains('.') || name.ends_with("Exception"))
    });
    let mention = pattern!(
        r"((?:[a-z][\w$]*\.)+[A-Z][\w$]*(?:Exception|Error|Throwable|Failure)(?:\$[\w$]+)?|java\.lang\.(?:Exception|Error|Throwable))(?:$|[:(](.*))"
    );
    let mention = groups(mention, text);
    // In `a.Logger: it failed: a.BadException: no`, the first class only reports the second.
    let is_reporter = |class: &Cause| {
        let (name, message) = (class.reason.as_deref(), class.message.as_deref());
        !name.is_some_and(is_exception)
            && mention
                .as_ref()
                .zip(message)
                .is_some_and(|(mention, message)| !message.starts_with(mention.str(1)))
    };
    if let Some(class) = class.filter(|class| !is_reporter(class)) {
        return Some(Trace::new(class, at));
    }
    let mention = mention?;
    let exception =
        Cause { reason: mention.string(1), message: mention.string(2), frames: Vec::new() };
    Some(Trace { is_tentative: true, ..Trace::new(exception, at) })
}
