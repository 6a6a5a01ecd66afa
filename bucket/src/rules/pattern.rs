//! Patterns in which `*` stands for any text and all else for itself, as `operator[]` needs.

use memchr::memmem::Finder;
use rustc_hash::FxHashMap;

/// The first or the last bytes of a text.
type Edge = [u8; 4];

/// The patterns of many rules. They are filed by their edges, so a name is compared with few.
#[derive(Clone, Debug, Default)]
pub(super) struct Patterns {
    by_head: FxHashMap<Edge, Vec<Pattern>>,
    by_tail: FxHashMap<Edge, Vec<Pattern>>,
    others: Vec<Pattern>,
}

impl Patterns {
    pub fn add(&mut self, text: &str, rule: usize) {
        let list = if !head(text).contains(&b'*') {
            self.by_head.entry(head(text)).or_default()
        } else if !tail(text).contains(&b'*') {
            self.by_tail.entry(tail(text)).or_default()
        } else {
            &mut self.others
        };
        list.push(Pattern::new(text, rule));
    }

    /// Calls `found` with the rule of each pattern that matches.
    pub fn search(&self, text: &str, mut found: impl FnMut(usize)) {
        let lists =
            [self.by_head.get(&head(text)), self.by_tail.get(&tail(text)), Some(&self.others)];
        for list in lists.into_iter().flatten() {
            for pattern in list.iter().filter(|pattern| pattern.matches(text.as_bytes())) {
                found(pattern.rule);
            }
        }
    }
}

fn head(text: &str) -> Edge {
    std::array::from_fn(|at| text.as_bytes().get(at).copied().unwrap_or(0))
}

fn tail(text: &str) -> Edge {
    let mut bytes = text.bytes().rev();
    std::array::from_fn(|_| bytes.next().unwrap_or(0))
}

/// The pieces between the stars.
#[derive(Clone, Debug)]
struct Pattern {
    first: String,
    middle: Vec<Finder<'static>>,
    /// Absent if there is no star.
    last: Option<String>,
    rule: usize,
}

impl Pattern {
    fn new(text: &str, rule: usize) -> Self {
        let mut pieces = text.split('*');
        let first = pieces.next().unwrap_or_default().to_owned();
        let last = pieces.next_back().map(str::to_owned);
        let middle = pieces.map(|piece| Finder::new(piece).into_owned()).collect();
        Self { first, middle, last, rule }
    }

    fn matches(&self, text: &[u8]) -> bool {
        let Some(last) = &self.last else { return text == self.first.as_bytes() };
        // Comparing with an empty piece still costs a call to `memcmp`.
        let is_framed = text.len() >= self.first.len() + last.len()
            && (self.first.is_empty() || text.starts_with(self.first.as_bytes()))
            && (last.is_empty() || text.ends_with(last.as_bytes()));
        if !is_framed {
            return false;
        }
        let inner = &text[self.first.len()..text.len() - last.len()];
        let mut pieces = self.middle.iter();
        pieces
            .try_fold(inner, |rest, piece| rest.get(piece.find(rest)? + piece.needle().len()..))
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
            ("*g", "g", true),
            ("a*a", "a", false),
            ("*b*c*", "abcd", true),
            ("*c*b*", "abcd", false),
            ("-[Desk *]", "-[Desk open:]", true),
            ("a?", "ab", false),
        ] {
            let mut patterns = Patterns::default();
            patterns.add(pattern, 7);
            let mut found = None;
            patterns.search(text, |rule| found = Some(rule));
            assert_eq!(found, expected.then_some(7), "{pattern} on {text}");
        }
    }
}
