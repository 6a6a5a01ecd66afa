//! Small numbers that stand for the texts which crashes share.

use std::collections::HashMap;
use std::sync::Arc;

/// What a crash is labelled with. An unknown value is the empty text.
#[derive(Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Dimension {
    Product,
    Version,
    Os,
    Customer,
    Case,
}

impl Dimension {
    pub const ALL: [Self; 5] = [Self::Product, Self::Version, Self::Os, Self::Customer, Self::Case];

    /// Its name in a query string.
    pub fn key(self) -> &'static str {
        self.into()
    }
}

/// Numbers texts from 0, in the order in which they come.
#[derive(Default)]
pub struct Names {
    numbers: HashMap<Arc<str>, usize>,
    pub texts: Vec<Arc<str>>,
}

impl Names {
    pub fn find(&self, text: &str) -> Option<usize> {
        self.numbers.get(text).copied()
    }

    pub fn add(&mut self, text: &str) -> usize {
        self.find(text).unwrap_or_else(|| {
            let (text, number) = (Arc::<str>::from(text), self.texts.len());
            self.numbers.insert(text.clone(), number);
            self.texts.push(text);
            number
        })
    }
}

/// The values of one dimension, and how many crashes have each.
#[derive(Default)]
pub struct Labels {
    pub names: Names,
    pub counts: Vec<usize>,
}

impl Labels {
    pub fn count(&mut self, text: &str) -> u32 {
        let number = self.names.add(text);
        self.counts.resize(self.names.texts.len(), 0);
        self.counts[number] += 1;
        number as u32
    }

    pub fn uncount(&mut self, number: u32) {
        self.counts[number as usize] -= 1;
    }

    /// The known values that some crash has, commonest first.
    pub fn in_use(&self) -> Vec<&str> {
        let mut used: Vec<_> = self.names.texts.iter().zip(&self.counts).collect();
        used.retain(|(text, count)| **count > 0 && !text.is_empty());
        used.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        used.into_iter().map(|(text, _)| &**text).collect()
    }
}
