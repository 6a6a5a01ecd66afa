//! What the message of a failed assertion says.

/// The parts of such a message, as far as its runtime gives them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Assertion<'a> {
    pub expression: &'a str,
    /// A name in C, and a whole declaration in C++.
    pub function: Option<&'a str>,
    pub file: Option<&'a str>,
    pub line: Option<u32>,
}

impl<'a> Assertion<'a> {
    /// The annotation that holds the expression where the message does not, as in Python.
    pub const ANNOTATION: &'static str = "assertion";

    /// Reads the words of glibc, libstdc++, bionic, musl, Apple, Windows, Rust, GLib and glog.
    pub fn in_message(message: &'a str) -> Option<Self> {
        let text = message.lines().next()?.trim();
        let bare = |expression| Self { expression, ..Self::default() };
        let found = if let Some(found) = Self::after_its_place(text) {
            found
        } else if let Some((_, rest)) = text.split_once("Assertion failed: ") {
            Self::before_its_place(rest).unwrap_or(bare(rest))
        } else if let Some((_, rest)) = text.split_once("assertion failed: ") {
            bare(rest)
        } else if let Some((_, rest)) = text.split_once("assertion `") {
            bare(rest.split_once("` failed")?.0)
        } else {
            bare(without_remarks(text.split_once("Check failed: ")?.1))
        };
        Some(found).filter(|it| !it.expression.is_empty())
    }

    /// `till: cart.c:17: add: Assertion 'n > 0' failed.`
    fn after_its_place(text: &'a str) -> Option<Self> {
        const QUOTES: [(&str, &str); 3] = [
            ("Assertion `", "' failed"),
            ("Assertion '", "' failed"),
            ("assertion \"", "\" failed"),
        ];
        let (before, expression) = QUOTES.iter().find_map(|(open, close)| {
            let (before, rest) = text.split_once(open)?;
            Some((before.trim_end_matches([':', ' ']), rest.rsplit_once(close)?.0))
        })?;
        let place = before.match_indices(": ").find_map(|(at, _)| {
            let (file, line) = before[..at].rsplit_once(':')?;
            Some((file.rsplit(": ").next()?, line.parse().ok()?, &before[at + 2..]))
        });
        Some(Self {
            expression,
            file: place.map(|it| it.0),
            line: place.map(|it| it.1),
            function: place.map(|it| it.2),
        })
    }

    /// `n > 0, file cart.c, line 17`, `(n > 0), function add, file …` or `n > 0 (cart.c: add: 17)`
    fn before_its_place(text: &'a str) -> Option<Self> {
        if let Some((before, place)) = text.rsplit_once(", file ") {
            let (file, line) = place.rsplit_once(", line ").unwrap_or((place, ""));
            let named = before.strip_prefix('(').and_then(|it| it.rsplit_once("), function "));
            return Some(Self {
                expression: named.map_or(before, |it| it.0),
                function: named.map(|it| it.1),
                file: Some(file),
                line: line.trim_end_matches('.').parse().ok(),
            });
        }
        let (expression, place) = text.strip_suffix(')')?.rsplit_once(" (")?;
        let mut parts = place.split(": ");
        let (file, function) = (parts.next(), parts.next());
        Some(Self { expression, function, file, line: Some(parts.next()?.parse().ok()?) })
    }
}

/// glog puts the values and the program's own words after the expression, with no mark between.
fn without_remarks(text: &str) -> &str {
    let (mut depth, mut end, mut wants_operand) = (0usize, 0, true);
    for word in text.split(' ') {
        let is_operator = word.chars().all(|c| "=!<>&|+-*/%?:^".contains(c));
        if depth == 0 && !wants_operand && !is_operator {
            break;
        }
        depth = (depth + word.matches('(').count()).saturating_sub(word.matches(')').count());
        (end, wants_operand) = (end + word.len() + 1, is_operator);
    }
    text[..end.min(text.len())].trim_end_matches([' ', ':'])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_runtime_gives_the_same_expression() {
        for (message, function) in [
            (
                "till: src/a.cpp:17: void a::f(int): Assertion `n > 0' failed.",
                Some("void a::f(int)"),
            ),
            (
                "a.h:17: T f() [with T = int]: Assertion 'n > 0' failed.",
                Some("T f() [with T = int]"),
            ),
            ("a.c:17: f: assertion \"n > 0\" failed", Some("f")),
            ("Assertion failed: (n > 0), function f, file a.c, line 17.", Some("f")),
            ("Assertion failed: n > 0 (a.c: f: 17)", Some("f")),
            ("Assertion failed: n > 0, file c:\\a.c, line 17", None),
            ("assertion failed: n > 0\nmore", None),
            ("assertion `n > 0` failed: tenant acme", None),
            ("Check failed: n > 0 (-1 vs. 0) tenant acme", None),
            ("Check failed: n > 0 tenant acme", None),
        ] {
            let found = Assertion::in_message(message).unwrap();
            assert_eq!((found.expression, found.function), ("n > 0", function), "{message}");
            assert_eq!(found.line, message.contains("17").then_some(17), "{message}");
        }
        assert_eq!(Assertion::in_message("the assertion was wrong"), None);
    }
}
