//! What is kept of a crash's cause, to tell it from others in the same place and to know it again
//! in a report that shows less.

use crash::base_name;
use serde::{Deserialize, Serialize};

use crate::call::Site;
use crate::cause::Family;
use crate::features::{Token, combine, token};
use crate::fingerprint::Findings;
use crate::runtime::Runtime;
use crate::signature::{choose_frames, distinct, has_common_message};
use crate::subject::Subject;
use crate::{blame, wording};

/// The default contradicts nothing and matches nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Failure {
    pub family: Family,
    /// The report lacks the words that would be in its title.
    pub is_vague: bool,
    pub detail: Option<Token>,
    /// The frames that a signature without a cause would have.
    pub path: Option<Token>,
    /// The failure's words, and the frames down to the one that is to blame for it.
    pub blame: Option<Token>,
    /// The line of the program's top frame, and the build that it is a line of.
    pub line: Option<u32>,
    pub build: Option<Token>,
    /// Present if the frames are ones that any program could have.
    pub program: Option<Token>,
    /// All that a lesser report of this failure would show of it.
    pub hint: Option<Token>,
    /// This is such a report.
    pub is_partial: bool,
}

impl Failure {
    pub fn new(subject: &Subject, findings: &Findings) -> Self {
        let (crash, Findings { stack, cause, signature, .. }) = (&*subject.crash, findings);
        let top = stack.own().next().map(|(_, call)| call);
        let path = choose_frames(subject, stack).into_iter().map(|at| &stack.calls[at]);
        let (hint, is_partial) = hint(subject, findings).unzip();
        let blame = blame::frames(crash, stack, cause).map(|frames| {
            let words = wording::outline(crash.own_words().unwrap_or_default());
            let labels = frames.into_iter().map(|at| stack.calls[at].label(crash));
            labels.chain(cause.title.clone()).map(|it| token(&it)).fold(token(&words), combine)
        });
        Self {
            blame,
            detail: cause.detail.as_deref().map(token),
            family: cause.family,
            is_vague: cause.is_vague || cause.title.is_none(),
            path: top.and(path.map(|call| token(&call.label(crash))).reduce(combine)),
            line: top.and_then(|call| call.frame.line).filter(|line| *line > 0),
            build: top.and_then(|call| call.build(crash)).map(|build| token(&build)),
            program: signature.program.as_deref().map(token),
            hint,
            is_partial: is_partial.unwrap_or_default(),
        }
    }

    /// Evidence of two bugs, other than two titles.
    pub fn contradicts(&self, other: &Self) -> bool {
        let families = [self.family, other.family];
        let is_unknown = families.contains(&Family::Unknown);
        // A fault can show on several lines. A check that fails has only its own.
        let is_check =
            families.iter().any(|it| !matches!(it, Family::Fault | Family::Hang | Family::Unknown));
        let is_moved = match self.build.zip(other.build) {
            Some((ours, theirs)) => ours != theirs,
            // One report has the words and the other only a line, and nothing says that it moved.
            None => is_unknown,
        };
        let is_other_line = is_check
            && (self.is_vague || other.is_vague)
            && !is_moved
            && differ(self.line, other.line);
        !is_unknown && self.family != other.family
            || is_other_line
            || differ(self.detail, other.detail)
            || differ(self.program, other.program)
    }
}

pub(crate) fn differ<T: PartialEq>(a: Option<T>, b: Option<T>) -> bool {
    a.zip(b).is_some_and(|(a, b)| a != b)
}

/// The hint, and whether it is all that this report has.
fn hint(
    subject: &Subject,
    Findings { stack, cause, signature, .. }: &Findings,
) -> Option<(Token, bool)> {
    let crash = &*subject.crash;
    let title = token(cause.title.as_deref().unwrap_or_default());
    let top = stack.own().next().map(|(_, call)| call);
    let is_python = |&(_, call): &(usize, &crate::call::Call)| call.runtime == Runtime::Python;
    if stack.own().any(|it| is_python(&it)) && cause.title.is_none() {
        // `faulthandler` shows no native frames.
        let script = distinct(stack.own().filter(is_python), 2).into_iter();
        let hint = script.map(|at| token(&stack.calls[at].label(crash))).reduce(combine)?;
        return Some((hint, top?.runtime == Runtime::Python));
    }
    if let Some(top) = top.filter(|_| cause.is_exact && subject.asserting.is_some()) {
        // An accessor's assertion goes by its caller too, which the line in a log does not name.
        let is_partial = crash.frames.is_empty() && blame::is_accessor(top);
        return Some((combine(title, token(&top.label(crash))), is_partial));
    }
    if let Some(top) = top.filter(|_| matches!(cause.family, Family::Assertion | Family::Panic)) {
        // Without a backtrace, Rust gives only the file and the line.
        let file = combine(title, token(base_name(top.path.as_deref()?)));
        let hint = if cause.is_exact { file } else { combine(file, top.frame.line?) };
        return Some((hint, matches!(top.site(), Some(Site::Line(..)))));
    }
    // The last words of C++, or a logger's line, have only the type and the message.
    let is_stackless = signature.frames.is_empty();
    if !is_stackless && (cause.family != Family::Exception || top?.runtime.throws()) {
        return None;
    }
    let outline = wording::outline(&wording::message_of(crash).unwrap_or_default());
    let is_own_type = crate::cause::exception(crash).is_some_and(|it| it.contains("::"));
    let is_telling = (is_own_type || wording::is_telling(&outline)) && !has_common_message(crash);
    is_telling.then(|| (combine(title, token(&outline)), is_stackless))
}
