use std::collections::BTreeMap;

use crate::{markup, text};

#[derive(Default)]
pub struct Site {
    pages: BTreeMap<String, Vec<String>>,
}

impl Site {
    pub fn save(&mut self, name: &str, body: &str) {
        self.pages.entry(name.to_owned()).or_default().push(body.to_owned());
    }

    pub fn rename(&mut self, from: &str, to: &str) {
        if let Some(history) = self.pages.remove(from) {
            self.pages.insert(to.to_owned(), history);
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.pages.keys()
    }

    fn current(&self, name: &str) -> &str {
        self.pages.get(name).and_then(|history| history.last()).map_or("", String::as_str)
    }

    fn revision(&self, name: &str, number: usize) -> &str {
        let history = self.pages.get(name).unwrap();
        assert!(number < history.len(), "page {name} has no revision {number}");
        &history[number]
    }

    pub fn render(&self, name: &str) -> String {
        format!("<h1>{name}</h1>{}", markup::to_html(self, self.current(name)))
    }

    pub fn diff(&self, name: &str, number: usize) -> String {
        format!("-{}\n+{}", self.revision(name, number), self.current(name))
    }

    pub fn revert(&mut self, name: &str, number: usize) {
        let body = self.revision(name, number).to_owned();
        self.save(name, &body);
    }

    fn teaser(&self, name: &str) -> String {
        format!("{name}: {}", text::shorten(self.current(name), 16))
    }

    pub fn feed(&self) -> String {
        self.names().map(|name| self.teaser(name)).collect::<Vec<_>>().join("\n")
    }

    pub fn search(&self, term: &str) -> Vec<String> {
        let hits = self.names().filter(|name| self.current(name).contains(term));
        hits.map(|name| self.teaser(name)).collect()
    }
}
