//! Divides a log into pieces, never in the middle of a trace.

/// The most that is read at once.
pub const WINDOW_BYTES: usize = 4 << 20;
/// A piece cut from a full window leaves this much after it, to show whether a trace goes on.
const LOOKAHEAD_BYTES: usize = 1 << 20;
/// The end of a text without a crash is read again, since it may be the start of one.
const REREAD_BYTES: usize = 8 << 10;
/// The most that is sent again of what came before a piece.
pub const LEAD_UP_BYTES: usize = 16 << 10;
/// Well under the server's default limit for an upload.
const MOST_CRASHES: usize = 2000;

#[derive(Debug, PartialEq)]
pub struct Piece {
    pub length: usize,
    pub has_crash: bool,
}

/// The start of `text` that is ready to be sent or passed over. If the log is still being written,
/// `settled` is how much of `text` was there a while ago. `crashes` gives a digest of each crash.
pub fn first(text: &[u8], settled: Option<usize>, crashes: impl Fn(&[u8]) -> Vec<u64>) -> Piece {
    let is_full = text.len() >= WINDOW_BYTES;
    let mut limit = if is_full { WINDOW_BYTES - LOOKAHEAD_BYTES } else { text.len() };
    let cannot_wait = is_full && settled.is_none_or(|settled| settled >= limit);
    let mut text = text;
    if let Some(settled) = settled {
        text = &text[..line_ends(text).next().unwrap_or_default()];
        // Only a whole line after the cut shows that a trace has ended.
        limit = limit.min(settled).min(text.len().saturating_sub(1));
    }
    let all = crashes(text);
    if all.len() > MOST_CRASHES {
        limit = limit.min(text.len() / all.len() * MOST_CRASHES);
    }
    let divides_cleanly = |&cut: &usize| {
        let before = crashes(&text[..cut]);
        all.strip_prefix(before.as_slice()).is_some_and(|rest| rest == crashes(&text[cut..]))
    };
    let cut = match limit >= text.len() {
        true => text.len(),
        false => candidates(text, limit).find(divides_cleanly).unwrap_or_default(),
    };
    let has_crash = |length| !all.is_empty() && !crashes(&text[..length]).is_empty();
    if has_crash(cut) {
        return Piece { length: cut, has_crash: true };
    }
    match line_ends(&text[..cut.saturating_sub(REREAD_BYTES)]).next() {
        Some(length) => Piece { length, has_crash: false },
        // One trace or line is longer than the window, and waiting would not change that.
        None if cannot_wait => {
            let length = line_ends(text).next().unwrap_or(WINDOW_BYTES);
            Piece { length, has_crash: !all.is_empty() }
        }
        None => Piece { length: 0, has_crash: false },
    }
}

/// Puts before a piece the lines that lead up to it, by which the server knows its first crash in
/// a copy of the whole log. They start after the last crash in `before`, which has been sent.
pub fn with_lead_up(before: &[u8], piece: &[u8], crashes: impl Fn(&[u8]) -> Vec<u64>) -> Vec<u8> {
    let Ok(taken) = parse::after_last_crash(before, &parse::Limits::default()) else {
        return piece.to_vec();
    };
    // A full window starts in the middle of a line.
    let taken = taken.max(usize::from(before.len() >= LEAD_UP_BYTES));
    let mut starts: Vec<usize> = line_ends(before).chain([0]).collect();
    starts.reverse();
    // No more of the log leaves the machine than is of use, allowing for empty lines.
    let taken = taken.max(starts.len().saturating_sub(2 * crash::identity::LEAD_UP_LINES));
    let lead_up = starts.get(taken).map_or(&[][..], |start| &before[*start..]);
    let longer = [lead_up, piece].concat();
    if lead_up.is_empty() || crashes(&longer) == crashes(piece) { longer } else { piece.to_vec() }
}

/// Whether the last line has its end.
pub fn ends_a_line(text: &[u8]) -> bool {
    line_ends(text).next() == Some(text.len())
}

/// Line ends up to `limit`, the last first, and ever further apart.
fn candidates(text: &[u8], limit: usize) -> impl Iterator<Item = usize> {
    let mut ends = line_ends(text).skip_while(move |&end| end > limit);
    (0..).map_while(move |tries: usize| ends.nth((1 << (tries / 8).min(20)) - 1))
}

/// The offset after each line end, the last first. In little-endian UTF-16 a zero is part of it.
fn line_ends(text: &[u8]) -> impl Iterator<Item = usize> {
    let is_wide = |at: usize| at.is_multiple_of(2) && text.get(at + 1) == Some(&0);
    memchr::memrchr_iter(b'\n', text).map(move |at| at + 1 + usize::from(is_wide(at)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A trace is a line `!` and the indented lines after it. Its digest is their number.
    fn crashes(text: &[u8]) -> Vec<u64> {
        let text = String::from_utf8_lossy(text);
        let frames = |rest: &str| rest.lines().take_while(|line| line.starts_with(' ')).count();
        text.split("!\n").skip(1).map(|rest| frames(rest) as u64).collect()
    }

    /// What is sent of a busy log, in which `|` marks how much was there a while ago.
    fn sent(marked: &str) -> String {
        let text = marked.replace('|', "");
        let piece = first(text.as_bytes(), marked.find('|'), crashes);
        if piece.has_crash { text[..piece.length].to_owned() } else { String::new() }
    }

    #[test]
    fn a_busy_log_is_cut_only_where_a_trace_is_seen_to_have_ended() {
        assert_eq!(sent("!\n a\n|info\n"), "!\n a\n");
        assert_eq!(sent("!\n a\n| b\ninfo\n"), "");
        assert_eq!(sent("!\n a\n|inf"), "");
        assert_eq!(sent("!\n a\n!\n b\n| c\n"), "!\n a\n");
        assert_eq!(sent("info\n|!\n a\ninfo\n"), "");
    }

    #[test]
    fn a_long_log_is_divided_with_every_trace_whole() {
        let trace = format!("!\n{}", " at a function with a long name\n".repeat(30));
        let filler = "info\n".repeat(1 << 20);
        let log = [&filler, &trace.repeat(5000), &"x".repeat(WINDOW_BYTES), "\n", &trace].concat();
        let (mut rest, mut found) = (log.as_bytes(), Vec::new());
        while !rest.is_empty() {
            let piece = first(&rest[..rest.len().min(WINDOW_BYTES)], None, crashes);
            assert!(piece.length > 0);
            let (bytes, after) = rest.split_at(piece.length);
            found.extend(piece.has_crash.then(|| crashes(bytes)));
            rest = after;
        }
        assert_eq!(found.concat(), [30; 5001]);
        assert!(found.iter().all(|piece| piece.len() < 2 * MOST_CRASHES));
    }

    #[test]
    fn a_lead_up_starts_after_the_last_crash() {
        let trace = "java.lang.Error: no\n\tat a.B.c(B.java:1)\n\tat a.B.d(B.java:2)\n";
        let sent = |before: &str| with_lead_up(before.as_bytes(), b"!\n a\n", crashes);
        assert_eq!(sent(&format!("one\n{trace}two\nthree\n")), b"two\nthree\n!\n a\n");
        assert_eq!(sent(trace), b"!\n a\n");
        assert_eq!(sent("one\n"), b"one\n!\n a\n");
        assert_eq!(sent("!\n"), b"!\n a\n");
    }

    #[test]
    fn a_line_of_utf_16_ends_after_its_zero() {
        assert!(ends_a_line(b"a\0\n\0") && ends_a_line(b"\0a\0\n") && !ends_a_line(b"a\0\n\0b\0"));
    }
}
