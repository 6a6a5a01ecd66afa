//! What is kept of a crash to compare it with others, and the comparison.

use crash::Crash;
use serde::{Deserialize, Serialize};

use crate::call::{Call, Site};
use crate::condition::Condition;
use crate::runtime::Runtime;
use crate::signature::{Signature, distinct};
use crate::stack::{Stack, Standing};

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
type Token = u32;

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
    pub(crate) fn new(
        crash: &Crash,
        stack: &Stack,
        condition: &Condition,
        signature: &Signature,
    ) -> Self {
        let sites = || signature.frames.iter().filter_map(|&at| stack.calls[at].site());
        let kind = match condition {
            Condition::StackOverflow(_) => Kind::Alone,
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
            title: condition.title().map(token),
            top: named.next().map(token),
            culprits: std::array::from_fn(|n| Some(culprit(crash, &stack.calls[*own.get(n)?]))),
            frames: frames(stack),
            details: if kind == Kind::Exception { words(crash) } else { address_pairs(stack) },
        }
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
        if self.kind != other.kind || self.contradicts(other) {
            return None;
        }
        let needed = match self.kind {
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
        let differs_in_title = self.title.zip(other.title).is_some_and(|(a, b)| a != b);
        differs_on_top || differs_in_caller || differs_in_title
    }

    /// Keys of which a similar crash very likely shares one, the most selective first.
    pub(crate) fn anchors(&self) -> impl Iterator<Item = Token> {
        let pairs = self.frames.windows(2).take(4).map(|pair| combine(pair[0].0, pair[1].0));
        let addresses = self.details.iter().take(if self.kind == Kind::Exception { 0 } else { 3 });
        let culprit = self.culprits[0].map(|(Culprit::Known(site) | Culprit::Address(site))| site);
        let top = self.top.filter(|&top| Some(top) != culprit);
        culprit.into_iter().chain(top).chain(pairs).chain(addresses.copied())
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
fn token(text: &str) -> Token {
    text.bytes()
        .fold(0x811c_9dc5, |hash, byte| (hash ^ Token::from(byte)).wrapping_mul(0x0100_0193))
}

fn combine(a: Token, b: Token) -> Token {
    a.rotate_left(13).wrapping_mul(0x0100_0193) ^ b
}
