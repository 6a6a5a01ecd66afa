//! An exception with its causes, while it is being read.

use crash::Cause;

use super::exception::{exception, is_exception};
use crate::format::lines;
use crate::line::Line;
use crate::pattern::{groups, pattern};

/// Shared frames are copied into this many causes at most.
const LONGEST_CHAIN: usize = 32;

#[derive(Default)]
pub struct Trace {
    /// Outermost first, as printed.
    pub chain: Vec<Cause>,
    /// The exception that frames now belong to.
    pub current: usize,
    pub start: usize,
    pub end: usize,
    pub thread: Option<String>,
    /// The exception was named in the middle of a line, so a better header may follow.
    pub is_tentative: bool,
    /// The stack of a thread in a thread dump.
    pub is_healthy: bool,
    /// The indent of the `Suppressed:` whose block is being skipped.
    pub suppressed: Option<usize>,
    pub in_message: bool,
}

impl Trace {
    pub fn new(exception: Cause, at: usize) -> Self {
        Self { chain: vec![exception], start: at, end: at + 1, in_message: true, ..Self::default() }
    }

    pub fn names_exception(&self) -> bool {
        let reason = self.chain.first().and_then(|cause| cause.reason.as_deref());
        reason.is_some_and(is_exception)
    }

    /// Takes a line that belongs to a trace and is no frame.
    pub fn take(&mut self, lines: &[Line], at: usize) -> bool {
        let line = &lines[at];
        let omitted = pattern!(r"^(?:\.\.\.|…) ?(\d+)? ?(more|common frames)?");
        let link = pattern!(
            r"^(?:(Wrapped by|Caused):|(?i-u:Cause(?:d by)?|Nested exception(?: is)?|Root (?:cause|exception))(?::|$))(.*)",
            r"|^Caused by (\w+\.\S+(?::.*)?)$"
        );
        let remark = pattern!(
            r"^(?:- (?:locked|waiting|parking|eliminated)|\(Coroutine |at .{0,8}\(Coroutine |\| |native: #)"
        );
        if let Some(omitted) = groups(omitted, &line.text) {
            if omitted.get(2).is_some() {
                self.copy_shared_frames(omitted.number(1).unwrap_or_default());
            }
            self.in_message &= omitted.get(1).is_none();
        } else if line.text.starts_with("Suppressed: ") {
            self.suppressed =
                Some(self.suppressed.map_or(line.indent, |outer| outer.min(line.indent)));
            self.in_message = true;
        } else if let Some(link) = groups(link, &line.text) {
            let below =
                (at + 1..at + 3).map(|at| lines::text(lines, at)).find(|text| !text.is_empty());
            let named = link.get(2).or(link.get(3)).or(below).unwrap_or_default();
            // A suppressed exception's own cause is indented as far as it is.
            let is_suppressed =
                self.suppressed.is_some_and(|indent| indent > 0 && line.indent >= indent);
            if named.contains("CIRCULAR REFERENCE") || self.is_healthy {
                return true;
            }
            if !is_suppressed {
                self.suppressed = None;
                self.current = if link.get(1).is_some() && self.chain.len() < LONGEST_CHAIN {
                    0
                } else {
                    self.chain.len()
                };
                let unnamed = || Cause { message: Some(named.to_owned()), ..Cause::default() };
                self.chain.insert(self.current, exception(named).unwrap_or_else(unnamed));
            }
            (self.in_message, self.is_tentative) = (true, false);
        } else if !remark.is_match(&line.text) {
            return false;
        }
        self.end = at + 1;
        true
    }

    /// `... 4 more` stands for the last frames of the exception around this one.
    fn copy_shared_frames(&mut self, count: usize) {
        if let ([.., outer, inner], None) = (&mut self.chain[..=self.current], self.suppressed)
            && let Some(start) = outer.frames.len().checked_sub(count)
            && self.current < LONGEST_CHAIN
            && inner.frames.len() < outer.frames.len() + 1024
        {
            inner.frames.extend_from_slice(&outer.frames[start..]);
        }
    }
}
