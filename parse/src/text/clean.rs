//! Removes what terminals, editors and web pages add to text.

use std::borrow::Cow;

/// Drops colour codes, zeros and invisible marks, and makes odd spaces and quotes plain.
pub fn clean(text: &str) -> Cow<'_, str> {
    let bytes = text.as_bytes();
    // The first bytes, in UTF-8, of all that `replacement` knows.
    if memchr::memchr3(0x1b, 0, 0xc2, bytes)
        .or_else(|| memchr::memchr2(0xe2, 0xef, bytes))
        .is_none()
    {
        return text.into();
    }
    let mut cleaned = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(at) = rest.bytes().position(|byte| matches!(byte, 0x1b | 0 | 0xc2 | 0xe2 | 0xef))
    {
        let (plain, odd) = rest.split_at(at);
        cleaned.push_str(plain);
        let mut chars = odd.chars();
        match chars.next() {
            Some('\x1b') => chars = after_escape(chars.as_str()).chars(),
            other => cleaned.extend(other.and_then(replacement)),
        }
        rest = chars.as_str();
    }
    (cleaned + rest).into()
}

fn replacement(odd: char) -> Option<char> {
    match odd {
        '\0'
        | '\u{ad}'
        | '\u{200b}'
        | '\u{200e}'
        | '\u{200f}'
        | '\u{202a}'..='\u{202e}'
        | '\u{feff}' => None,
        '\u{a0}' | '\u{2000}'..='\u{200a}' | '\u{202f}' => Some(' '),
        '‘' | '’' => Some('\''),
        '“' | '”' => Some('"'),
        other => Some(other),
    }
}

/// What follows a terminal's control sequence, given the text after its ESC.
fn after_escape(text: &str) -> &str {
    if let Some(sequence) = text.strip_prefix('[') {
        let end = sequence.trim_start_matches(|c| matches!(c, '0'..='?'));
        end.strip_prefix(|c| matches!(c, '@'..='~')).unwrap_or(end)
    } else if let Some(title) = text.strip_prefix(']') {
        title.trim_start_matches(|c: char| !c.is_control()).trim_start_matches('\x07')
    } else {
        text.strip_prefix("(B").or(text.strip_prefix(['\\', '=', '>'])).unwrap_or(text)
    }
}
