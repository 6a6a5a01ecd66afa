//! What the lines around a report say of its process.

use regex::Regex;

use crate::line::{Level, Line};
use crate::pattern::pattern;
use crate::time;

/// Lines after a trace in which the runtime, a shell or a supervisor tells of the end.
const CLOSING_LINES: usize = 4;

/// A report's own lines, and those up to its neighbours.
pub struct Around<'a> {
    pub before: &'a [Line],
    pub own: &'a [Line],
    pub after: &'a [Line],
    /// A report of another format comes right below, which may be the same process's.
    pub is_followed: bool,
}

fn matches<'a>(lines: impl Iterator<Item = &'a Line>, count: usize, regex: &Regex) -> bool {
    lines.filter(|line| !line.text.is_empty()).take(count).any(|line| regex.is_match(&line.text))
}

impl Around<'_> {
    pub fn says(&self, regex: &Regex) -> bool {
        matches(self.own.iter(), usize::MAX, regex)
    }

    pub fn opens_with(&self, regex: &Regex) -> bool {
        matches(self.own.iter(), 1, regex)
    }

    pub fn above(&self, count: usize, regex: &Regex) -> bool {
        matches(self.before.iter().rev(), count, regex)
    }

    pub fn below(&self, count: usize, regex: &Regex) -> bool {
        matches(self.after.iter(), count, regex)
    }

    /// The logger's record of an error that the trace is part of: its own first line or the one
    /// above, or with .NET's console logger the one above that.
    pub fn record(&self) -> Option<String> {
        let level = pattern!(
            r"\b(?:ERROR|ERR|WARN|WARNING|WRN|SEVERE|FATAL|FTL|CRITICAL)\b|^(?:fail|warn|crit): |(?:^| )[EW][ /]\S+.*:|^[EW]\d{4} ",
            r#"|(?i-u:(?:(?:level|severity)"?[=:] ?"?|[|\t]|^\[)(?:error|warn(?:ing)?|fatal)\b)|[\[:](?:error|warn)\]"#
        );
        let first = self.own.first()?;
        let near = self.before.iter().rev().take(3).enumerate().filter(|(distance, line)| {
            *distance == 0 || line.number == first.number || line.text.starts_with("fail: ")
        });
        let mut lines = std::iter::once(first).chain(near.map(|(_, line)| line));
        let whole = |line: &Line| format!("{} {}", line.prefix, line.text).trim_start().to_owned();
        let structured =
            first.level.map(|level| if level == Level::Fatal { "FATAL" } else { "ERROR" });
        let message = self.before.last().filter(|line| line.number == first.number);
        let structured =
            structured.map(|level| format!("{level} {}", message.map_or("", |line| &line.text)));
        structured.or_else(|| {
            lines.find_map(|line| Some(whole(line)).filter(|text| level.is_match(text)))
        })
    }

    /// Whether a shell or a supervisor says that the process failed.
    pub fn has_exited(&self) -> bool {
        let exit = pattern!(
            r"^(?:exit status|Process finished with exit code|\S+ exited with code) -?[1-9]|^Aborted\b|\(core dumped\)",
            r"|Main process exited, code=(?:killed|dumped|exited, status=[1-9])|^error: process didn't exit successfully"
        );
        self.below(CLOSING_LINES, exit)
    }

    /// The next line of the log, as opposed to a prompt or what a person wrote below a paste.
    fn next(&self) -> Option<&Line> {
        let last = self.own.last()?;
        // Node closes an error's properties below its frames.
        let is_new = |line: &Line| line.indent == 0 && !matches!(&*line.text, "" | "}" | "]");
        let at = self.after.iter().position(is_new)?;
        let next = &self.after[at];
        let is_record = time::opens_record(&next.text) || time::opens_record(&next.prefix);
        let is_apart = self.after[..at].iter().any(|line| line.text.is_empty());
        let is_prompt = pattern!(r"^\S*[$#%>](?: |$)|^PS ").is_match(&next.text);
        (is_record || !is_apart && !is_prompt && next.quoted == last.quoted).then_some(next)
    }

    pub fn is_end(&self) -> bool {
        self.next().is_none() && !self.is_followed
    }

    /// Whether the next line is a program's first, or has another process id.
    pub fn restarts(&self) -> bool {
        let greeting =
            pattern!(r"(?i-u)\b(?:re)?(?:start(?:ing|ed|up)?|booting|launching|listening)\b");
        self.next().is_some_and(|next| greeting.is_match(&next.text))
            || self.is_same_pid() == Some(false)
    }

    /// Whether the program that printed the trace printed more.
    pub fn goes_on(&self) -> bool {
        let is_own = |next: &Line| self.own.last().is_some_and(|last| last.source == next.source);
        self.is_same_pid().unwrap_or_else(|| self.next().is_some_and(is_own) && !self.restarts())
    }

    /// Absent where the log has no process ids.
    pub fn is_same_pid(&self) -> Option<bool> {
        let pid = |line: &Line| {
            let tag = pattern!(r"[^ \[]+\[\d+\]:");
            tag.find(&line.prefix).or(tag.find(&line.text)).map(|tag| tag.as_str().to_owned())
        };
        Some(pid(self.own.last()?)? == pid(self.next()?)?)
    }
}
