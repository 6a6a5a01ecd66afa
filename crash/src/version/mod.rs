//! The order of version strings, which tells a regression from a late report of an old crash.

use std::cmp::Ordering;

/// Compares versions as people write them: `1.9 < 1.10`, `2.0-rc1 < 2.0`, `v4.2 == 4.2.0+build7`.
///
/// A suffix marks a pre-release if it begins with a word such as `alpha`, `rc` or `snapshot`.
/// Any other suffix, as in `1.1.1w` or `2.4-3`, comes after the release. A build number, as in
/// `1.11 (205)` or `1.11+205`, orders versions that are otherwise equal.
pub fn compare_versions(a: &str, b: &str) -> Ordering {
    Version::read(a).cmp(&Version::read(b))
}

/// A version in the form in which it is compared. Spellings of one version are equal.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version {
    parts: Vec<Part>,
    /// Empty without a build number.
    build: Vec<Part>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotAVersion {
    #[error("it has no number")]
    NoNumber,
    #[error("it looks like a commit's id, which has no order")]
    Commit,
    #[error("it names more than one version")]
    Several,
    #[error("`{0}` is no part of a version")]
    Stray(String),
}

/// Words that may stand apart in a version, besides those of pre-releases.
const QUALIFIERS: [&str; 15] = [
    "v", "version", "release", "final", "ga", "lts", "esr", "build", "sp", "cu", "r", "update",
    "patch", "hotfix", "fix",
];

impl Version {
    /// Takes a label as a program gives it, such as `Till 4.2`. `None` if it has no order.
    pub fn of_label(label: &str) -> Option<Self> {
        check_has_order(&label.trim().to_ascii_lowercase()).ok().map(|()| Self::read(label))
    }

    /// Takes one version and nothing else, as a person has to give it.
    pub fn parse(text: &str) -> Result<Self, NotAVersion> {
        let text = text.trim().to_ascii_lowercase();
        check_has_order(&text)?;
        let (own, _) = split_build(&text);
        let starts_a_version = |word: &&str| {
            word.trim_start_matches('v').starts_with(|c: char| c.is_ascii_digit())
                && word.contains('.')
        };
        if own.split([' ', ',', ';', '/', '&', '|']).filter(starts_a_version).count() > 1 {
            return Err(NotAVersion::Several);
        }
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || " .-_~+:@()".contains(c);
        if let Some(stray) = text.chars().find(|c| !is_allowed(*c)) {
            return Err(NotAVersion::Stray(stray.to_string()));
        }
        let words = text.split([' ', '(', ')']).filter(|word| !word.is_empty());
        let words = words.filter(|word| !word.contains(|c: char| c.is_ascii_digit()));
        let is_known = |word: &str| {
            QUALIFIERS.contains(&word) || PRE_RELEASES.iter().any(|known| known.contains(&word))
        };
        let mut strays = words.filter(|word| !is_known(word));
        // A ticket's id is a word and a number too.
        let prefix = own.split(|c: char| c.is_ascii_digit()).next().unwrap_or_default();
        let prefix = prefix.trim_matches(|c: char| !c.is_ascii_alphabetic());
        let is_id = !own.contains('.') && !prefix.is_empty() && !is_known(prefix);
        match strays
            .next()
            .or(is_id.then_some(prefix))
            .or(own.split('.').skip(1).find(|part| *part == "x"))
        {
            Some(stray) => Err(NotAVersion::Stray(stray.to_owned())),
            None => Ok(Self::read(&text)),
        }
    }

    fn read(text: &str) -> Self {
        let text = text.to_ascii_lowercase();
        let (own, build) = split_build(&text);
        Self { parts: parts(own), build: build.map(parts).unwrap_or_default() }
    }

    /// Whether the two differ only in that this one does not give its build number.
    pub fn lacks_build_of(&self, other: &Self) -> bool {
        self.parts == other.parts && self.build.is_empty() && !other.build.is_empty()
    }

    /// Whether the two can mean one release.
    pub fn may_be(&self, other: &Self) -> bool {
        self == other || self.lacks_build_of(other) || other.lacks_build_of(self)
    }

    /// Whether it can be the release after `last`. One that skips a major number is likelier a typo.
    pub fn may_follow(&self, last: &Self) -> bool {
        let major = |it: &Self| match it.parts.first() {
            Some(Part::Number(_, digits)) => digits.parse::<u64>().unwrap_or(0),
            _ => 0,
        };
        self > last && !self.may_be(last) && major(self).saturating_sub(major(last)) <= 1
    }

    /// How many numbers it has, not counting zeros at the end: 2 for `1.3.0-rc1`.
    pub fn depth(&self) -> usize {
        self.numbers().count()
    }

    /// How many of their first `most` numbers the two have in common.
    pub fn shared_depth(&self, other: &Self, most: usize) -> usize {
        let zero = number("0");
        let [ours, theirs] = [self, other].map(|it| it.numbers().chain(std::iter::repeat(&zero)));
        ours.zip(theirs).take(most).take_while(|(a, b)| a == b).count()
    }

    fn numbers(&self) -> impl Iterator<Item = &Part> {
        self.parts.iter().take_while(|part| matches!(part, Part::Number(..)))
    }
}

fn check_has_order(text: &str) -> Result<(), NotAVersion> {
    let digits = text.strip_prefix('g').unwrap_or(text).split(['-', '+', ' ']).next();
    let is_commit = digits.is_some_and(|it| {
        it.len() >= 7
            && it.chars().all(|c| c.is_ascii_hexdigit())
            && it.chars().any(|c| c.is_ascii_alphabetic())
    });
    match text.contains(|c: char| c.is_ascii_digit()) {
        false => Err(NotAVersion::NoNumber),
        true if is_commit => Err(NotAVersion::Commit),
        true => Ok(()),
    }
}

/// The version proper, and its build number. Other metadata, such as a commit's id, is dropped.
fn split_build(text: &str) -> (&str, Option<&str>) {
    let start = text.find(|c: char| c.is_ascii_digit()).unwrap_or(0);
    let marks = ["+", "(", " build"].into_iter().filter_map(|mark| text[start..].find(mark));
    let Some(end) = marks.min() else { return (text, None) };
    let (own, rest) = text.split_at(start + end);
    let rest = rest.strip_prefix('+').unwrap_or_else(|| {
        rest.trim_matches([' ', '(', ')']).trim_start_matches("build").trim_start()
    });
    let is_number = rest.starts_with(|c: char| c.is_ascii_digit())
        && rest.chars().all(|c| c == '.' || c.is_ascii_digit());
    (own.trim_end_matches([' ', ',']), is_number.then_some(rest))
}

/// In ascending order.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    PreRelease(usize),
    End,
    Word(String),
    /// After the release's own numbers.
    Suffix,
    /// The count of digits, then the digits, so that no length overflows.
    Number(usize, String),
}

/// Earliest first. Debian's `~` sorts before everything.
const PRE_RELEASES: [&[&str]; 6] = [
    &["~"],
    &["dev", "snapshot", "nightly", "canary", "next", "insider", "ea"],
    &["a", "alpha"],
    &["b", "beta"],
    &["m", "milestone", "pre", "preview"],
    &["rc", "cr"],
];

fn parts(version: &str) -> Vec<Part> {
    let version = version.find(|c: char| c.is_ascii_digit()).map_or(version, |at| &version[at..]);
    let end = version.find(|c: char| c != '.' && !c.is_ascii_digit()).unwrap_or(version.len());
    let (release, suffix) = version.split_at(end);

    let mut parts: Vec<_> = release.split('.').map(number).collect();
    while parts.last() == Some(&number("0")) {
        parts.pop();
    }
    let mut tokens = tokens(suffix).peekable();
    if tokens.peek().is_some_and(|token| token.starts_with(|c: char| c.is_ascii_digit())) {
        parts.push(Part::Suffix);
    }
    // A letter right after the numbers, with nothing behind it, is a patch level: `1.0.2a`.
    let is_patch_letter = suffix.len() == 1;
    parts.extend(tokens.filter(|token| !matches!(*token, "final" | "release" | "ga")).map(
        |token| match PRE_RELEASES.iter().position(|words| words.contains(&token)) {
            Some(rank) if !is_patch_letter => Part::PreRelease(rank),
            _ if token.starts_with(|c: char| c.is_ascii_digit()) => number(token),
            _ => Part::Word(token.to_owned()),
        },
    ));
    parts.push(Part::End);
    parts
}

fn number(digits: &str) -> Part {
    let digits = digits.trim_start_matches('0');
    Part::Number(digits.len(), digits.to_owned())
}

/// Runs of digits, runs of letters, and tildes.
fn tokens(mut text: &str) -> impl Iterator<Item = &str> {
    let kind = |c: char| (c.is_ascii_digit(), c.is_alphabetic(), c == '~');
    std::iter::from_fn(move || {
        text = text.trim_start_matches(|c| kind(c) == (false, false, false));
        let first = kind(text.chars().next()?);
        let (token, rest) = text.split_at(text.find(|c| kind(c) != first).unwrap_or(text.len()));
        text = rest;
        Some(token)
    })
}

#[cfg(test)]
mod tests;
