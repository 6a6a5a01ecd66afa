//! What is kept of a crash to compare it with others, and the comparison.

use crash::Crash;
use serde::{Deserialize, Serialize};

use crate::call::{Call, Site};
use crate::cause::Family;
use crate::condition::Condition;
use crate::failure::{Failure, differ};
use crate::fingerprint::Findings;
use crate::runtime::Runtime;
use crate::signature::distinct;
use crate::stack::{Stack, Standing};
use crate::subject::Subject;
use crate::variant::Split;

const MAX_FRAMES: usize = 16;
const MAX_DETAILS: usize = 8;

/// The share of the score that the same top function earns.
const TOP_SHARE: f32 = 0.35;
/// The weight of a frame that is unnamed or not the program's own, where others have 1.
const MINOR_WEIGHT: f32 = 0.5;

/// The similarity that links two signatures. Exceptions share far more of their stacks by chance.
const NATIVE_LINK: f32 = 0.57;
const EXCEPTION_LINK: f32 = 0.9;

/// The hash of a name. It is stored, so it must never change within a `SIGNATURE_VERSION`.
pub(crate) type Token = u32;

/// What similarity needs to know of a crash. The default is similar to nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Features {
    kind: Kind,
    /// The exception's class, or the like.
    title: Option<Token>,
    /// The topmost named function that is not ignored.
    top: Option<Token>,
    /// The program's own topmost frames.
    culprits: [Option<Culprit>; 4],
    /// Functions, or modules where those are unknown, and whether each has full weight.
    frames: Box<[(Token, bool)]>,
    /// Pairs of return addresses, which agree within one build, or an exception's words.
    details: Box<[Token]>,
    pub(crate) failure: Failure,
    /// Present if a person made the signature. No other is linked to it then.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) split: Option<Box<Split>>,
    /// Present in a row that is no signature, but says whether two of different versions are one bug.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) is_same_bug: Option<bool>,
}

/// Decides how much evidence a link takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Native,
    Exception,
    /// Offsets in one build, which are exact: a likeness adds nothing to them.
    Offsets,
    /// The signature is the whole identity, as a cycle is.
    #[default]
    #[serde(other)]
    Alone,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Culprit {
    /// Another name is another place.
    Known(Token),
    /// Another address may be the same place in another build.
    Address(Token),
}

impl Features {
    pub(crate) fn new(subject: &Subject, findings: &Findings) -> Self {
        let (crash, Findings { stack, condition, cause, signature, .. }) =
            (&*subject.crash, findings);
        let sites = || signature.frames.iter().filter_map(|&at| stack.calls[at].site());
        let kind = match condition {
            Condition::StackOverflow(_) => Kind::Alone,
            _ if signature.is_set => Kind::Alone,
            _ if sites().any(|site| matches!(site, Site::Offset(..) | Site::Line(..))) => {
                if sites().count() <= 2 { Kind::Offsets } else { Kind::Alone }
            }
            _ if Runtime::of_crash(crash).throws() => Kind::Exception,
            _ => Kind::Native,
        };
        let own = distinct(stack.own(), 4);
        let mut named = stack.own_and_wrappers().filter_map(|(_, call)| call.function.as_deref());
        Self {
            kind,
            title: cause.title.as_deref().filter(|_| !cause.is_vague).map(token),
            top: named.next().map(token),
            culprits: std::array::from_fn(|n| Some(culprit(crash, &stack.calls[*own.get(n)?]))),
            frames: frames(stack),
            details: if kind == Kind::Exception { words(crash) } else { address_pairs(stack) },
            failure: if subject.is_current() {
                Failure::new(subject, findings)
            } else {
                Failure::default()
            },
            ..Self::default()
        }
    }

    #[cfg(feature = "server")]
    pub(crate) fn of_split(split: Split, like: &Self) -> Self {
        Self { split: Some(Box::new(split)), ..like.clone() }
    }

    /// From 0 to 1.
    pub(crate) fn similarity(&self, other: &Self) -> f32 {
        let frames = frame_overlap(&self.frames, &other.frames);
        let shared = self.details.iter().filter(|detail| other.details.contains(detail)).count();
        let details =
            2.0 * shared as f32 / (self.details.len() + other.details.len()).max(1) as f32;
        // Many bugs share a message, but hardly any share return addresses.
        let trust = if self.kind == Kind::Exception { 0.5 } else { 1.0 };
        let top = if self.top.is_some() && self.top == other.top { TOP_SHARE } else { 0.0 };
        (top + (1.0 - TOP_SHARE) * (frames + (1.0 - frames) * details * trust)).min(1.0)
    }

    /// The similarity, if it is enough to put the two in one bucket unasked.
    pub(crate) fn link(&self, other: &Self) -> Option<f32> {
        let is_one_blame =
            self.failure.blame.is_some() && self.failure.blame == other.failure.blame;
        if is_one_blame || self.is_hinted_by(other) || other.is_hinted_by(self) {
            return (!self.has_other_cause(other)).then(|| self.similarity(other).max(NATIVE_LINK));
        }
        if self.kind != other.kind || self.contradicts(other) {
            return None;
        }
        let (ours, theirs) = (&self.failure, &other.failure);
        let is_one_place =
            ours.path.is_some() && ours.path == theirs.path || self.may_be_one_assertion(other);
        let needed = match self.kind {
            // One report has the words of the failure, and the other only its place.
            _ if is_one_place && (ours.is_vague || theirs.is_vague) => 0.0,
            Kind::Native => NATIVE_LINK,
            Kind::Exception => EXCEPTION_LINK,
            // A one-line report of a crash has the top frame only.
            Kind::Offsets
                if self.culprits[0].is_some()
                    && self.culprits[0] == other.culprits[0]
                    && (self.culprits[1].is_none() || other.culprits[1].is_none()) =>
            {
                0.0
            }
            Kind::Offsets | Kind::Alone => return None,
        };
        Some(self.similarity(other)).filter(|&score| score >= needed)
    }

    /// Whether the other is a lesser report, and this agrees with all that it shows.
    pub(crate) fn is_hinted_by(&self, other: &Self) -> bool {
        other.failure.is_partial
            && other.failure.hint.is_some()
            && other.failure.hint == self.failure.hint
    }

    /// For a crash that an earlier release stored: whether it surely had another cause than this
    /// new one with its old signature. A known bug must stay known, so doubt counts for it.
    #[cfg(feature = "server")]
    pub(crate) fn rules_out(&self, new: &Self) -> bool {
        let (ours, theirs) = (&self.failure, &new.failure);
        let are_scripts = ours.family == Family::Fault && ours.is_partial && theirs.is_partial;
        let line = ours.line.filter(|_| ours.build.is_some() && ours.build == theirs.build);
        differ(self.title, new.title)
            || Failure { line, ..ours.clone() }.contradicts(theirs)
            || are_scripts && differ(ours.hint, theirs.hint)
    }

    /// Whether the report shows no frame at all.
    pub(crate) fn is_stackless(&self) -> bool {
        self.culprits[0].is_none() && self.frames.is_empty()
    }

    /// Whether the two are worth a look. Callers alone are shared by most of a program's bugs.
    pub(crate) fn shares_a_culprit(&self, other: &Self) -> bool {
        let is_near_top = |a: &Self, b: &Self| b.culprits[..2].contains(&a.culprits[0]);
        let are_known =
            [self, other].iter().all(|it| matches!(it.culprits[0], Some(Culprit::Known(_))));
        !are_known || is_near_top(self, other) || is_near_top(other, self)
    }

    /// Evidence of two bugs that is not in the frames.
    pub(crate) fn has_other_cause(&self, other: &Self) -> bool {
        differ(self.title, other.title) || self.failure.contradicts(&other.failure)
    }

    /// Whether it shows no caller of the program's top frame, as a cut-off stack does.
    pub(crate) fn lacks_caller(&self) -> bool {
        self.culprits[1].is_none()
    }

    /// Evidence of two bugs, which no likeness of the callers outweighs.
    pub(crate) fn contradicts(&self, other: &Self) -> bool {
        use Culprit::{Address, Known};
        let (ours, theirs) = (&self.culprits, &other.culprits);
        let differs_on_top = match (ours[0], theirs[0]) {
            (Some(Known(a)), Some(Known(b))) => a != b,
            // The same return address below shows that the build is the same.
            (Some(Address(a)), Some(Address(b))) => {
                a != b && matches!(ours[1], Some(Address(_))) && ours[1] == theirs[1]
            }
            _ => false,
        };
        // One caller may be missing from a stack, through inlining or a tail call.
        let differs_in_caller = matches!((ours[1], theirs[1]), (Some(Known(_)), Some(Known(_))))
            && !theirs.contains(&ours[1])
            && !ours.contains(&theirs[1]);
        differs_on_top
            || differs_in_caller && !self.may_be_one_assertion(other)
            || self.has_other_cause(other)
    }

    /// An assertion is the same whoever calls its function, also in a report that lacks its words.
    fn may_be_one_assertion(&self, other: &Self) -> bool {
        let both = [&self.failure, &other.failure];
        both.iter().all(|it| it.family == Family::Assertion)
            && both.iter().any(|it| it.is_vague)
            && self.top.is_some()
            && self.top == other.top
    }

    /// Keys of which a similar crash very likely shares one, the most selective first.
    pub(crate) fn anchors(&self) -> impl Iterator<Item = Token> {
        let pairs = self.frames.windows(2).take(4).map(|pair| combine(pair[0].0, pair[1].0));
        let addresses = self.details.iter().take(if self.kind == Kind::Exception { 0 } else { 3 });
        let culprit = self.culprits[0].map(|(Culprit::Known(site) | Culprit::Address(site))| site);
        let top = self.top.filter(|&top| Some(top) != culprit);
        let exact =
            [self.failure.blame, self.failure.hint, self.failure.path].into_iter().flatten();
        exact.chain(culprit).chain(top).chain(pairs).chain(addresses.copied())
    }
}

/// The share of two stacks' weight that lies in frames they have in common.
fn frame_overlap(ours: &[(Token, bool)], theirs: &[(Token, bool)]) -> f32 {
    let weight = |at: usize, is_major| {
        (if is_major { 1.0 } else { MINOR_WEIGHT }) / (at as f32 + 1.0).sqrt()
    };
    let mut shared = 0.0;
    for (at, &(token, is_major)) in ours.iter().enumerate() {
        if let Some(there) = theirs.iter().position(|frame| frame.0 == token) {
            shared += weight(at, is_major).min(weight(there, theirs[there].1));
        }
    }
    let both = ours.iter().enumerate().chain(theirs.iter().enumerate());
    2.0 * shared / both.map(|(at, frame)| weight(at, frame.1)).sum::<f32>().max(f32::EPSILON)
}

fn culprit(crash: &Crash, call: &Call) -> Culprit {
    match call.site() {
        Some(Site::Function(name)) => Culprit::Known(token(name)),
        Some(Site::Offset(..) | Site::Line(..)) => Culprit::Known(token(&call.label(crash))),
        _ => Culprit::Address(token(&call.label(crash))),
    }
}

fn frames(stack: &Stack) -> Box<[(Token, bool)]> {
    // Modules alone say too little: every bug of a stripped library has the same ones.
    if stack.inside().all(|(_, call)| call.function.is_none()) {
        return Box::default();
    }
    let tokens = stack.inside().filter_map(|(at, call)| {
        let is_major = call.function.is_some() && stack.standings[at] == Standing::Own;
        Some((token(call.function.as_deref().or(call.module.as_deref())?), is_major))
    });
    first_distinct(tokens, MAX_FRAMES)
}

fn address_pairs(stack: &Stack) -> Box<[Token]> {
    let real = stack.inside().filter(|(_, call)| !call.frame.inline);
    let places = real.filter_map(|(_, call)| call.place_in_page());
    let pairs = places.clone().zip(places.skip(1)).take(MAX_DETAILS);
    first_distinct(pairs.map(|(callee, caller)| (callee << 12 | caller) as Token), MAX_DETAILS)
}

/// Having no message is something to agree on, too.
fn words(crash: &Crash) -> Box<[Token]> {
    let message = crash.recorded_message().unwrap_or("null");
    let words = message.split(|c: char| !c.is_alphabetic() && c != '_');
    first_distinct(words.filter(|word| !word.is_empty()).map(token), 2 * MAX_DETAILS)
}

fn first_distinct<T: PartialEq>(items: impl Iterator<Item = T>, count: usize) -> Box<[T]> {
    let mut distinct = Vec::with_capacity(count);
    for item in items {
        if !distinct.contains(&item) {
            distinct.push(item);
        }
        if distinct.len() == count {
            break;
        }
    }
    distinct.into()
}

/// FNV-1a.
pub(crate) fn token(text: &str) -> Token {
    text.bytes()
        .fold(0x811c_9dc5, |hash, byte| (hash ^ Token::from(byte)).wrapping_mul(0x0100_0193))
}

pub(crate) fn combine(a: Token, b: Token) -> Token {
    a.rotate_left(13).wrapping_mul(0x0100_0193) ^ b
}
