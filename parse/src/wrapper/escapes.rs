//! Traces that were squeezed into one line, by escaping their line ends or by dropping them.

use regex::Captures;

use super::markdown;
use crate::format;
use crate::line::Line;
use crate::pattern::pattern;

/// Gives the line its line ends back.
pub fn expand(line: &mut Line) {
    let steps = [
        syslog,
        colours,
        inspected,
        python_bytes,
        backslashes,
        markup,
        markdown::unescape,
        markdown::frame_number,
        doubled_quotes,
        pager,
        fence,
        signature,
        run_together,
    ];
    for step in steps {
        if let Some(text) = step(&line.text) {
            line.text = text;
        }
    }
}

/// rsyslog writes control characters in octal. An Android frame can be numbered `#011` too.
fn syslog(text: &str) -> Option<String> {
    let is_escaped = text.contains("#01") || text.contains("#033[");
    (is_escaped && !pattern!(r"#01\d pc ").is_match(text)).then(|| {
        text.replace("#015", "")
            .replace("#012", "\n")
            .replace("#011", "\t")
            .replace("#033[", "\x1b[")
    })
}

/// Colour codes that were copied as text, with their ESC lost or spelt out.
fn colours(text: &str) -> Option<String> {
    pattern!(r"\[(?:0|00|39)m|(?:\^\[|[␛�←])\[[\d;]*m").is_match(text).then(|| {
        let code = pattern!(r"(?:\^\[|[␛�←\x1b]|\\(?:e|033|x1b|u001[bB]))\[[\d;]*m|\[\d[\d;]*m");
        code.replace_all(text, "").into_owned()
    })
}

/// Node prints a long string as one literal for each of its lines, with `+` between them.
fn inspected(text: &str) -> Option<String> {
    let literal = pattern!(r"^\s*(?:\w+: )?'(.*)\\n' \+$|^\s*'(    at .*)',?$");
    let literal = text.ends_with(['+', '\'', ',']).then(|| literal.captures(text))??;
    Some(literal.get(1).or(literal.get(2))?.as_str().replace(r"\\", r"\"))
}

/// A child process's output, as Python logs it.
fn python_bytes(text: &str) -> Option<String> {
    let literal = pattern!(r#"[ =(]b(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"#);
    let open = |found: &Captures| {
        let inside = &found[0][3..found[0].len() - 1];
        let is_trace = inside.contains(r"\n") && format::clue().is_match(inside);
        if is_trace { format!("\n{}\n", unescape(inside)) } else { found[0].to_owned() }
    };
    (text.contains(r"\n") && literal.is_match(text) && !format::starts_line(text))
        .then(|| literal.replace_all(text, open).into_owned())
}

/// A string literal, as in logfmt, indented JSON, or a record that was cut off. A debugger's frame
/// with a string for an argument, and a Windows path such as `C:\new`, are left alone.
fn backslashes(text: &str) -> Option<String> {
    let (before, after) = text.split_once(r"\n")?;
    let is_trace = pattern!(r#"\\n(?:\\t|  |goroutine |#\d+ )|^[^#]*(?:": ?|\w=)".*\\n.*\\n"#)
        .is_match(text)
        && format::clue().is_match(after)
        && !format::is_json_report(text)
        && !pattern!(r#"(?:= ?|0x\h+ )0x\h+ (?:<.*> )?""#).is_match(before);
    // The quotes around the literal become line ends, which parts the trace from other fields.
    is_trace.then(|| {
        let opened = pattern!(r#"(^|[^\\])"(?:[,}\]]|\s|$)|[=:] ?""#).replace_all(text, "$1\n");
        let text = if text.contains(r#"File ""#) { text } else { &opened };
        unescape(text)
    })
}

/// The text of a string literal.
pub fn unescape(text: &str) -> String {
    let plain = |escape: &Captures| match &escape[1] {
        "n" => "\n".to_owned(),
        "t" => "\t".to_owned(),
        "r" => String::new(),
        code if code.starts_with('u') => {
            u32::from_str_radix(&code[1..], 16).ok().and_then(char::from_u32).into_iter().collect()
        }
        itself => itself.to_owned(),
    };
    pattern!(r#"\\([ntr"'/\\]|u\h{4})"#).replace_all(text, plain).into_owned()
}

/// HTML and XML, as in a test report, an event's data or a mail.
fn markup(text: &str) -> Option<String> {
    let markup = pattern!(
        r"&(lt|gt|amp|quot|apos|nbsp|#\d{1,4}|#x\h{1,2});|<br ?/?>|</?(?:pre|code|div|p)>|<!\[CDATA\[|\]\]></"
    );
    let plain = |found: &Captures| {
        let code = |digits, radix| u8::from_str_radix(digits, radix).map_or(' ', char::from);
        String::from(match found.get(1).map_or("", |name| name.as_str()) {
            // The space without width that keeps `#1` from becoming a link.
            "#8203" => return String::new(),
            "" => '\n',
            "lt" => '<',
            "gt" => '>',
            "amp" => '&',
            "quot" => '"',
            "apos" => '\'',
            number => number
                .strip_prefix("#x")
                .map_or_else(|| code(&number[1..], 10), |hex| code(hex, 16)),
        })
    };
    (text.contains(['&', '<']) && markup.is_match(text) && !format::is_json_report(text))
        .then(|| markup.replace_all(text, plain).trim_matches('\n').to_owned())
}

/// CSV doubles the quotes in a field.
fn doubled_quotes(text: &str) -> Option<String> {
    text.contains(r#"File """#).then(|| text.replace(r#""""#, "\""))
}

/// gdb's prompt at the end of a page, which the next line can follow without a break.
fn pager(text: &str) -> Option<String> {
    text.contains("-Type <")
        .then(|| pattern!(r"-+Type <.*?(?:quit|paging)-+c?").replace(text, "").into_owned())
}

/// A Markdown fence that opens in the middle of a line.
fn fence(text: &str) -> Option<String> {
    let (before, trace) = text.split_once("```")?;
    format::starts_line(trace).then(|| format!("{before}\n{trace}"))
}

/// Event 1001 of Windows, after a forwarder made spaces of its line ends.
fn signature(text: &str) -> Option<String> {
    (text.contains(" P1: ") && text.contains(" P8: ") && !text.contains('\n')).then(|| {
        pattern!(r" (P\d+: )|(: (?:APPCRASH|MoAppCrash|BEX64|BEX|CLR20r3)) ")
            .replace_all(text, "$2\n$1")
            .into_owned()
    })
}

/// Several frames on a line, because its line ends became spaces.
fn run_together(text: &str) -> Option<String> {
    let frame = pattern!(
        r#"[ \t|]+(at [\w$/@<>`]+\.[\w$./@<>`+,\[\]-]+ ?\(|at (?:new |async )?\S+ \(\S+:\d+:\d+\)"#,
        r#"|File "[^"]+", line \d|#\d+ +0x\h+ )"#
    );
    let count = if text.len() > 60 { frame.find_iter(text).take(2).count() } else { 0 };
    let follows_message =
        || pattern!(r"\w\.\w*(?:Exception|Error): .*[^ \t:](?:\s{3,}|\t)at ").is_match(text);
    ((count == 2 || count == 1 && follows_message())
        && !text.contains('\n')
        && !format::is_json_report(text))
    .then(|| {
        let text = frame.replace_all(text, "\n\t$1");
        pattern!(r"\s+(Caused by: |\.\.\. \d+ (?:more|common)|--- End of )")
            .replace_all(&text, "\n$1")
            .into_owned()
    })
}
