//! Regular expressions that are quick to compile and brief to use.

use std::str::FromStr;

use crash::{Address, Text};
use regex::{Captures, Regex, RegexBuilder};

/// The most that the automaton of many patterns may grow to. On a varied log the clues of all
/// formats need 7 MB, and with less room they are a hundred times slower.
pub const AUTOMATON_BYTES: usize = 32 << 20;

/// A `&'static Regex`, compiled on first use by [`compile`].
macro_rules! pattern {
    ($($source:expr),+ $(,)?) => {{
        static REGEX: std::sync::LazyLock<regex::Regex> =
            std::sync::LazyLock::new(|| $crate::pattern::compile(concat!($($source),+)));
        &*REGEX
    }};
}
pub(crate) use pattern;

/// Adds `\h` for a hex digit. `\w` takes everything beyond ASCII as a letter, and `\d`, `\s` and
/// `\b` know only ASCII, since Unicode's tables take milliseconds to compile.
pub fn compile(source: &str) -> Regex {
    build(&mut builder(source))
}

/// [`compile`] for a pattern that matches any of many others.
pub fn any_of(sources: impl Iterator<Item = &'static str>) -> Regex {
    build(builder(&Vec::from_iter(sources).join("|")).dfa_size_limit(AUTOMATON_BYTES))
}

fn build(builder: &mut RegexBuilder) -> Regex {
    builder.build().expect("patterns are constants, and the tests compile them")
}

fn builder(source: &str) -> RegexBuilder {
    let source = source
        .replace(r"\h", "[0-9a-fA-F]")
        .replace(r"\d", "[0-9]")
        .replace(r"\w", "[[:word:][:^ascii:]]")
        .replace(r"\s", "[ \t]")
        .replace(r"\S", "[^ \t\r\n]")
        .replace(r"\b", r"(?-u:\b)");
    RegexBuilder::new(&source)
}

/// The groups of a match. One that is absent or empty gives `None`.
pub struct Groups<'t>(Captures<'t>);

/// Matches `regex` anywhere in `text`.
pub fn groups<'t>(regex: &Regex, text: &'t str) -> Option<Groups<'t>> {
    // Most lines do not match, and this way they cost no allocation.
    regex.is_match(text).then(|| regex.captures(text))?.map(Groups)
}

/// Every match of `regex` in `text`.
pub fn all_groups<'t>(regex: &'static Regex, text: &'t str) -> impl Iterator<Item = Groups<'t>> {
    regex.captures_iter(text).map(Groups)
}

impl<'t> Groups<'t> {
    pub fn get(&self, group: usize) -> Option<&'t str> {
        Some(self.0.get(group)?.as_str().trim()).filter(|text| !text.is_empty())
    }

    /// The group, or nothing as an empty string.
    pub fn str(&self, group: usize) -> &'t str {
        self.get(group).unwrap_or_default()
    }

    pub fn string(&self, group: usize) -> Option<String> {
        self.get(group).map(String::from)
    }

    pub fn text(&self, group: usize) -> Option<Text> {
        self.get(group).map(Text::from)
    }

    pub fn number<T: FromStr>(&self, group: usize) -> Option<T> {
        self.get(group)?.parse().ok()
    }

    /// Also reads WinDbg's 64-bit addresses, which have a backtick in the middle.
    pub fn hex(&self, group: usize) -> Option<Address> {
        self.get(group)?.replace('`', "").parse().ok()
    }

    /// Hexadecimal after `0x`, else decimal.
    pub fn offset(&self, group: usize) -> Option<Address> {
        if self.str(group).starts_with("0x") {
            self.hex(group)
        } else {
            self.number(group).map(Address)
        }
    }
}
