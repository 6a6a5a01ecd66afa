//! Whether an exception or a panic was the end of its thread, or was logged and survived.

use crash::{Crash, Kind};

use super::around::Around;
use crate::format::Found;
use crate::pattern::pattern;

pub fn kind(found: &Found, around: &Around) -> Option<Kind> {
    let crash = &found.crash;
    match crash.format.as_str() {
        "java" => java(found, around),
        "dotnet" => dotnet(around),
        "python" => python(found, around),
        "node" => node(crash, around),
        "go" => go(crash, around),
        _ => rust(crash, around),
    }
}

/// For a trace that has none of the marks that its runtime gives an uncaught one.
fn caught(around: &Around) -> Option<Kind> {
    if around.has_exited() {
        return Some(Kind::Crash);
    }
    // A program's last handler logs too, and a paste may have lost the marks.
    let is_grave = pattern!(
        r"(?i-u)fatal|\bftl\b|\bcrit|uncaught|unhandled|terminat|crash|exiting|shutting down|npm ERR!"
    );
    let record = around.record();
    let is_last_words = match &record {
        Some(record) => is_grave.is_match(record),
        None => around.opens_with(is_grave) || around.above(1, is_grave),
    };
    // A server calls it unhandled when the code for one request did not catch it.
    let is_request = || record.is_some() && around.above(1, pattern!(r"(?i-u)request"));
    let has_survived = match is_last_words {
        true => is_request() || around.is_same_pid() == Some(true),
        false => record.is_some() || around.goes_on(),
    };
    has_survived.then_some(Kind::Handled)
}

fn java(found: &Found, around: &Around) -> Option<Kind> {
    let fatal = pattern!(
        r#"Exception in thread "|^Fatal Exception: |FATAL EXCEPTION|^java stacktrace:|Application run failed"#,
        r"|(?i-u:uncaught) (?:exception|error) in thread"
    );
    if found.is_uncaught || around.opens_with(fatal) || around.above(1, fatal) {
        Some(Kind::Crash)
    } else if around.opens_with(pattern!(r"^Non-fatal Exception: ")) {
        Some(Kind::Handled)
    } else if around.own.first()?.prefix.contains("AndroidRuntime") {
        Some(Kind::Crash)
    } else {
        caught(around)
    }
}

fn dotnet(around: &Around) -> Option<Kind> {
    let fatal = pattern!(
        r"^(?:Unhandled [Ee]xception|Unbehandelte Ausnahme|Exception non gérée|Excepción no controlada|Необработанное исключение",
        r"|未经处理的异常|ハンドルされていない例外) ?[.:：](?: ?[\w.]+(?:Exception|[:：])|$)|^(?:Stack overflow|Process terminated|Fatal error)\.",
        r"|process was terminated due to|FATAL UNHANDLED EXCEPTION"
    );
    // The runtime's event, in whatever language, gives its own version first.
    let is_event = around.above(
        4,
        pattern!(
            r"^(?:\S+ ){0,3}(?:Framework ?-?[Vv]ersion|CoreCLR Version) ?[:：]|<EventID[^>]*>1026<"
        ),
    );
    if is_event || around.says(fatal) || around.above(2, fatal) {
        Some(Kind::Crash)
    } else {
        caught(around)
    }
}

/// A traceback starts at the frame that caught the exception, so the interpreter's own starts at
/// the top of the program.
fn python(found: &Found, around: &Around) -> Option<Kind> {
    let crash = &found.crash;
    if crash.thread_name.is_some() || found.is_uncaught && found.kinds.len() > 1 {
        return Some(Kind::Crash);
    }
    if around.above(1, pattern!(r"^Exception ignored ")) {
        return Some(Kind::Handled);
    }
    // pytest and pasted parts have no heading.
    if !around.says(pattern!(r"Traceback \(most recent")) {
        return None;
    }
    let outermost = crash.causes.last().map_or(&crash.frames, |cause| &cause.frames).last()?;
    let is_typed = outermost.file.as_deref().is_some_and(|file| {
        pattern!(r"^<(?:stdin|python-input|ipython|console)|^(?:Cell )?In ?\[").is_match(file)
    });
    if is_typed {
        return None;
    }
    match outermost.function.as_deref() {
        // multiprocessing's child catches it only to print it.
        Some("_bootstrap") if around.above(1, pattern!(r"^Process .*:$")) => Some(Kind::Crash),
        // Loguru prints the callers too, and marks the frame that caught it.
        _ if around.says(pattern!(r#"^> File ""#)) => caught(around),
        Some("<module>" | "_run_module_as_main") => at_top(around),
        _ => caught(around),
    }
}

/// A script's top level can catch an exception too.
fn at_top(around: &Around) -> Option<Kind> {
    let is_logged =
        around.record().is_some_and(|record| pattern!(r"ERROR|CRITICAL").is_match(&record));
    if around.has_exited() || !is_logged && (around.is_end() || around.restarts()) {
        Some(Kind::Crash)
    } else {
        (around.is_same_pid() == Some(true) || is_logged && around.goes_on())
            .then_some(Kind::Handled)
    }
}

fn node(crash: &Crash, around: &Around) -> Option<Kind> {
    let is_fatal = crash.reason.as_deref().is_some_and(|reason| reason.starts_with("FATAL ERROR"));
    let mut below = around.after.iter().filter(|line| line.indent == 0 && line.text.len() > 1);
    let is_last = below.next().is_some_and(|line| line.text.starts_with("Node.js v"));
    // A syntax error shows its source line even when it is caught.
    let is_pointed_at =
        around.above(1, pattern!(r"^\^+$")) && crash.reason.as_deref() != Some("SyntaxError");
    if is_fatal || is_last || is_pointed_at { Some(Kind::Crash) } else { caught(around) }
}

fn go(crash: &Crash, around: &Around) -> Option<Kind> {
    let mut names = crash.frames.iter().filter_map(|frame| frame.function.as_deref());
    let is_printed = names.any(|name| name.starts_with("runtime/debug."));
    let is_runtimes =
        around.opens_with(pattern!(r"^(?:panic: |fatal error: |SIG[A-Z]+: |Exception 0x)"));
    if around.opens_with(pattern!(r"^panic: test timed out")) {
        Some(Kind::Hang)
    } else if is_runtimes && !is_printed
        || around.says(pattern!(r"^panic: .* \[recovered"))
        || around.has_exited()
    {
        Some(Kind::Crash)
    } else if crash.reason.as_deref() == Some("data race") {
        None
    } else if around.opens_with(pattern!(r"(?i-u)panic serving|recover"))
        || is_printed && crash.reason.is_some()
    {
        Some(Kind::Handled)
    } else {
        caught(around)
    }
}

/// A panic is printed before anything can catch it.
fn rust(crash: &Crash, around: &Around) -> Option<Kind> {
    let aborts = pattern!(
        r"^fatal runtime error|^thread .*aborting|panic in a (?:function that cannot|destructor)"
    );
    if around.has_exited() || around.says(aborts) || around.below(6, aborts) {
        return Some(Kind::Crash);
    }
    match (crash.reason.as_deref()?, crash.thread_name.as_deref().unwrap_or("main")) {
        ("Error", _) => None,
        ("panic", "main") => {
            // The message and a hint stand below the report's line.
            let message = crash.message.as_deref().unwrap_or_default();
            let is_own = |text: &str| {
                !text.is_empty() && (message.contains(text) || text.starts_with("note: "))
            };
            let skipped = around.after.iter().take_while(|line| is_own(&line.text)).count();
            let around = Around { after: &around.after[skipped..], ..*around };
            match around.is_same_pid() {
                Some(true) => Some(Kind::Handled),
                _ => (around.is_end() || around.restarts()).then_some(Kind::Crash),
            }
        }
        // These pools catch the panic of a task, and keep the thread.
        ("panic", thread)
            if ["tokio-", "actix-", "async-std"].iter().any(|pool| thread.starts_with(pool)) =>
        {
            None
        }
        _ => Some(Kind::Crash),
    }
}
