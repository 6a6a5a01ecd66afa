//! Patterns in which `*` stands for any text and all else for itself, as `operator[]` needs.

use rustc_hash::FxHashMap;

/// Patterns are filed under their first bytes, so a name is compared with few of them.
type Head = [u8; 4];

#[derive(Clone, Debug, Default)]
pub(super) struct Patterns {
    by_head: FxHashMap<Head, Vec<Pattern>>,
    headless: Vec<Pattern>,
}

impl Patterns {
    pub fn is_empty(&self) -> bool {
        self.by_head.is_empty() && self.headless.is_empty()
    }

    pub fn matches(&self, text: &str) -> bool {
        let filed = self.by_head.get(&head(text)).into_iter().flatten();
        filed.chain(&self.headless).any(|pattern| pattern.matches(text))
    }
}

impl FromIterator<String> for Patterns {
    fn from_iter<T: IntoIterator<Item = String>>(texts: T) -> Self {
        let mut patterns = Self::default();
        for text in texts {
            let (head, pattern) = (head(&text), Pattern::new(&text));
            if head.contains(&b'*') {
                patterns.headless.push(pattern);
            } else {
                patterns.by_head.entry(head).or_default().push(pattern);
            }
        }
        patterns
    }
}

fn head(text: &str) -> Head {
    std::array::from_fn(|at| text.as_bytes().get(at).copied().unwrap_or(0))
}

/// The pieces between the stars.
#[derive(Clone, Debug)]
struct Pattern(Vec<String>);

impl Pattern {
    fn new(text: &str) -> Self {
        Self(text.split('*').map(str::to_owned).collect())
    }

    fn matches(&self, text: &str) -> bool {
        let [first, middle @ .., last] = self.0.as_slice() else {
            return self.0.first().is_some_and(|whole| whole == text);
        };
        let inner = text.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
        let Some(inner) = inner else { return false };
        // `contains` is much faster than `split_once` at saying no.
        middle.iter().all(|piece| inner.contains(piece))
            && middle
                .iter()
                .try_fold(inner, |rest, piece| Some(rest.split_once(piece)?.1))
                .is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_star_is_special() {
        for (pattern, text, expected) in [
            ("abort", "abort", true),
            ("abort", "aborted", false),
            ("a", "a", true),
            ("g_*", "g_free", true),
            ("*::log", "shop::log", true),
            ("a*a", "a", false),
            ("*b*c*", "abcd", true),
            ("*c*b*", "abcd", false),
            ("-[Desk *]", "-[Desk open:]", true),
            ("a?", "ab", false),
        ] {
            let patterns = Patterns::from_iter([pattern.to_owned()]);
            assert_eq!(patterns.matches(text), expected, "{pattern} on {text}");
        }
    }
}
