//! Keeping other customers' names out of what goes to one.

use std::collections::HashSet;

use anyhow::Result;
use store::Db;

use crate::labels::has_as_a_whole;
use crate::{cases, label_key};

const STAND_IN: &str = "[another customer]";
/// A longer name is not masked: the whole text is left out.
const MOST_WORDS: usize = 8;

/// Every customer but one.
pub struct Others(HashSet<String>);

impl Others {
    pub async fn than(db: &Db, customer: Option<&str>) -> Result<Self> {
        let own = customer.map(label_key);
        let names = cases::customers(db, "", usize::MAX).await?;
        let keys = names.into_iter().map(|name| label_key(&name));
        Ok(Self(keys.filter(|key| !key.is_empty() && Some(key) != own.as_ref()).collect()))
    }

    pub fn are_named_in(&self, text: &str) -> bool {
        let text = Vec::from_iter(text.split_whitespace().map(label_key)).join(" ");
        self.0.iter().any(|key| has_as_a_whole(&text, key))
    }

    /// The text without their names.
    pub fn masked(&self, text: &str) -> String {
        if !self.are_named_in(text) {
            return text.to_owned();
        }
        let (words, mut kept, mut done) = (words(text), String::new(), 0);
        for (at, &(start, _)) in words.iter().enumerate() {
            let ends = words[at..].iter().take(MOST_WORDS).rev().map(|word| word.1);
            // A name can end in a full stop or a bracket.
            let mut ends = ends.flat_map(|end| [text.ceil_char_boundary(end + 1), end]);
            if start >= done
                && let Some(end) = ends.find(|&end| self.0.contains(&label_key(&text[start..end])))
            {
                kept.extend([&text[done..start], STAND_IN]);
                done = start + text[start..end].trim_end().len();
            }
        }
        kept.push_str(&text[done..]);
        match kept.split(STAND_IN).any(|rest| self.are_named_in(rest)) {
            true => "(left out, since it names another customer)".to_owned(),
            false => kept,
        }
    }
}

/// Where each run of letters and digits starts and ends.
fn words(text: &str) -> Vec<(usize, usize)> {
    let mut words: Vec<(usize, usize)> = Vec::new();
    for (at, letter) in text.char_indices().filter(|(_, c)| c.is_alphanumeric()) {
        match words.last_mut().filter(|word| word.1 == at) {
            Some(word) => word.1 += letter.len_utf8(),
            None => words.push((at, at + letter.len_utf8())),
        }
    }
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_go_in_any_spelling_and_the_rest_stays() {
        let others = Others(["Acme", "Müller & Co.", "<b>"].map(label_key).into());
        for (text, expected) in [
            ("As at ACME: restart it", "As at [another customer]: restart it"),
            ("Acme's fix, acme too", "[another customer]'s fix, [another customer] too"),
            ("Like MU\u{308}LLER  & co. did", "Like [another customer] did"),
            ("Acmeology", "Acmeology"),
            ("ask <b> first", "(left out, since it names another customer)"),
        ] {
            assert_eq!(others.masked(text), expected);
        }
    }
}
