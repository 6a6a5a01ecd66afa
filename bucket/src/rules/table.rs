//! An ordered list of rules, searched through the patterns of all of them at once.

use super::pattern::Patterns;

/// What a pattern is compared with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    Function,
    Module,
    Path,
    Reason,
    Message,
    Exception,
    Cause,
}

/// A rule's patterns. For it to match, one pattern of each key must.
pub(super) type Conditions = Vec<(Key, Vec<String>)>;

#[derive(Clone, Debug)]
pub(super) struct Table<R> {
    /// Each with the number of its keys.
    rules: Vec<(R, usize)>,
    by_key: [Patterns; 7],
}

impl<R> Default for Table<R> {
    fn default() -> Self {
        Self { rules: Vec::new(), by_key: Default::default() }
    }
}

impl<R> Table<R> {
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    pub fn push(&mut self, rule: R, conditions: &Conditions) {
        for (key, patterns) in conditions {
            for pattern in patterns {
                self.by_key[*key as usize].add(pattern, self.rules.len());
            }
        }
        self.rules.push((rule, conditions.len()));
    }

    /// The first rule that the texts match, and its place in the table.
    pub fn first<'a>(&self, texts: impl Iterator<Item = (Key, &'a str)>) -> Option<(usize, &R)> {
        if self.is_empty() {
            return None;
        }
        let mut hits = Vec::new();
        for (key, text) in texts {
            self.by_key[key as usize].search(text, |rule| hits.push((rule, key)));
        }
        hits.sort_unstable();
        hits.dedup();
        hits.chunk_by(|a, b| a.0 == b.0).find_map(|of_rule| {
            let at = of_rule[0].0;
            let (rule, keys) = &self.rules[at];
            (of_rule.len() == *keys).then_some((at, rule))
        })
    }
}
