//! Keeping other customers' names out of what goes to one.

use std::collections::HashSet;

use anyhow::Result;
use store::Db;
use unicode_normalization::char::is_combining_mark;

use crate::{cases, label_key};

const STAND_IN: &str = "[another customer]";
/// Of a longer name, so many words are looked for.
const MOST_WORDS: usize = 6;
/// People leave these off the end of a name.
const LEGAL_FORMS: [&str; 16] = [
    "ag",
    "bv",
    "co",
    "company",
    "corp",
    "corporation",
    "gmbh",
    "inc",
    "kg",
    "limited",
    "llc",
    "ltd",
    "oy",
    "plc",
    "sa",
    "sarl",
];

/// Every customer but one, each by the [`forms`] of their name.
pub struct Others(HashSet<String>);

impl Others {
    pub async fn than(db: &Db, customer: Option<&str>) -> Result<Self> {
        Ok(Self::new(&cases::customers(db, "", usize::MAX).await?, customer))
    }

    fn new(names: &[String], own: Option<&str>) -> Self {
        let own = own.map(forms).unwrap_or_default();
        Self(names.iter().flat_map(|name| forms(name)).filter(|it| !own.contains(it)).collect())
    }

    pub fn are_named_in(&self, text: &str) -> bool {
        self.masked(text) != text
    }

    /// The text without their names, also where those are part of a host's name or a path.
    pub fn masked(&self, text: &str) -> String {
        let words = words(text);
        let letters =
            Vec::from_iter(words.iter().map(|&(start, end)| label_key(&text[start..end])));
        let (mut kept, mut done) = (String::new(), 0);
        for (at, &(start, _)) in words.iter().enumerate() {
            let mut ends = (at..words.len().min(at + MOST_WORDS)).rev();
            if start >= done
                && let Some(last) = ends.find(|&last| self.0.contains(&letters[at..=last].concat()))
            {
                kept.extend([&text[done..start], STAND_IN]);
                done = words[last].1;
            }
        }
        kept + &text[done..]
    }
}

/// A name's letters and digits, with and without its legal form.
fn forms(name: &str) -> Vec<String> {
    let words = words(name).into_iter().take(MOST_WORDS);
    let mut words = Vec::from_iter(words.map(|(start, end)| label_key(&name[start..end])));
    let mut forms = vec![words.concat()];
    while words.len() > 1 && words.pop_if(|word| LEGAL_FORMS.contains(&word.as_str())).is_some() {
        forms.push(words.concat());
    }
    forms.retain(|form| form.chars().count() > 1);
    forms
}

/// Where each run of letters and digits starts and ends.
fn words(text: &str) -> Vec<(usize, usize)> {
    let mut words: Vec<(usize, usize)> = Vec::new();
    for (at, letter) in
        text.char_indices().filter(|(_, c)| c.is_alphanumeric() || is_combining_mark(*c))
    {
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
        let names = ["Acme", "Müller & Co.", "Globex Corp", "Initech, Inc.", "Bolt Ltd", "Bolt AG"];
        let others = Others::new(&names.map(String::from), Some("bolt ag"));
        for (text, expected) in [
            ("As at ACME: restart it", "As at X: restart it"),
            ("Acme's fix, acme too", "X's fix, X too"),
            ("Like MU\u{308}LLER  & co. did", "Like X. did"),
            ("globex-corp.example /srv/globex_corp/ GlobexCorp Initech", "X.example /srv/X/ X X"),
            ("Acmeology at Bolt, not Bolt Ltd", "Acmeology at Bolt, not X"),
        ] {
            assert_eq!(others.masked(text), expected.replace('X', STAND_IN));
        }
    }
}
