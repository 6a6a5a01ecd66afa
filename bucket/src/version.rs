//! The order of version strings, which tells a regression from a late report of an old crash.

use std::cmp::Ordering;

/// Compares versions as people write them: `1.9 < 1.10`, `2.0-rc1 < 2.0`, `v4.2 == 4.2.0+build7`.
///
/// A suffix marks a pre-release if it begins with a word such as `alpha`, `rc` or `snapshot`.
/// Any other suffix, as in `1.1.1w` or `2.4-3`, comes after the release.
pub fn compare_versions(a: &str, b: &str) -> Ordering {
    parts(&a.to_ascii_lowercase()).cmp(&parts(&b.to_ascii_lowercase()))
}

/// In ascending order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Part<'a> {
    PreRelease(usize),
    End,
    Word(&'a str),
    /// After the release's own numbers.
    Suffix,
    /// The count of digits, then the digits, so that no length overflows.
    Number(usize, &'a str),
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

fn parts(version: &str) -> Vec<Part<'_>> {
    let version = version.split(['+', '(']).next().unwrap_or_default();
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
            _ => Part::Word(token),
        },
    ));
    parts.push(Part::End);
    parts
}

fn number(digits: &str) -> Part<'_> {
    let digits = digits.trim_start_matches('0');
    Part::Number(digits.len(), digits)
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
mod tests {
    use super::*;

    #[test]
    fn versions_ascend() {
        let versions = "0.9 1.0.2 1.0.2a 1.0.2w 1.9 1.10 2.0~git1 2.0-SNAPSHOT 2.0a1 2.0-alpha.2 \
                        2.0-beta 2.0.0-rc1 2.0-rc.2 2.0-rc10 2.0 2.0-hotfix 2.0-3 2.0-12 2.0.1 \
                        10.0.19041.1 99999999999999999999999";
        let versions: Vec<_> = versions.split_whitespace().collect();
        for (i, a) in versions.iter().enumerate() {
            for (j, b) in versions.iter().enumerate() {
                assert_eq!(compare_versions(a, b), i.cmp(&j), "{a} and {b}");
            }
        }
    }

    #[test]
    fn spellings_of_one_version_are_equal() {
        for other in ["4.2.0", "v4.2", " V4.02 ", "4.2.0+build.7", "4.2 (1187)", "4.2.0.Final"] {
            assert_eq!(compare_versions("4.2", other), Ordering::Equal, "{other}");
        }
    }
}
