//! Small numbers that stand for the texts which crashes share.

use std::collections::HashMap;
use std::sync::Arc;

use crate::{Labels, label_key};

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

    /// The form in which its values are compared.
    pub(super) fn comparable(self, text: &str) -> String {
        match self {
            Self::Customer | Self::Case => label_key(text),
            _ => text.to_owned(),
        }
    }

    pub(super) fn of<'a>(self, labels: &'a Labels, os: &'a str) -> &'a str {
        let label = match self {
            Self::Product => &labels.product,
            Self::Version => &labels.version,
            Self::Os => return os,
            Self::Customer => &labels.customer,
            Self::Case => &labels.case,
        };
        label.as_deref().unwrap_or_default()
    }
}

/// The labels that one upload gives a crash: a value's number for each [`Dimension`].
pub type LabelSet = [u32; Dimension::ALL.len()];

/// The number of the empty text.
pub const UNKNOWN: u32 = 0;

/// The values of one dimension, and how many crashes have each.
pub struct Values {
    dimension: Dimension,
    /// By each spelling, and by the comparable form.
    numbers: HashMap<Arc<str>, u32>,
    /// Each as it was first spelt.
    pub texts: Vec<Arc<str>>,
    pub comparable: Vec<Arc<str>>,
    pub counts: Vec<usize>,
}

impl Values {
    pub fn new(dimension: Dimension) -> Self {
        let (numbers, texts, comparable, counts) = Default::default();
        let mut values = Self { dimension, numbers, texts, comparable, counts };
        values.number("");
        values
    }

    pub fn find(&self, text: &str) -> Option<u32> {
        self.numbers.get(&*self.dimension.comparable(text)).copied()
    }

    pub fn number(&mut self, text: &str) -> u32 {
        let number = self.numbers.get(text).copied().unwrap_or_else(|| self.add(text));
        // The spelling of a value that has gone out of use is forgotten with it.
        if self.counts[number as usize] == 0 && number != UNKNOWN {
            self.texts[number as usize] = text.into();
        }
        number
    }

    fn add(&mut self, text: &str) -> u32 {
        let (text, key) = (Arc::<str>::from(text), self.dimension.comparable(text));
        let key = if *key == *text { text.clone() } else { key.into() };
        let number = *self.numbers.entry(key.clone()).or_insert(self.texts.len() as u32);
        if number as usize == self.texts.len() {
            self.texts.push(text.clone());
            self.comparable.push(key);
            self.counts.push(0);
        }
        self.numbers.insert(text, number);
        number
    }

    /// The known values that some crash has, commonest first.
    pub fn in_use(&self) -> Vec<&str> {
        let mut used: Vec<_> = self.texts.iter().zip(&self.counts).collect();
        used.retain(|(text, count)| **count > 0 && !text.is_empty());
        used.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        used.into_iter().map(|(text, _)| &**text).collect()
    }
}

/// Calls `each` once for every value that a crash has. It is unknown only if it is in all sets.
pub fn for_each_value<'a>(
    sets: impl Iterator<Item = &'a LabelSet>,
    dimension: Dimension,
    mut each: impl FnMut(usize),
) {
    let mut known = sets.map(|set| set[dimension as usize]).filter(|value| *value != UNKNOWN);
    let first = known.next().unwrap_or(UNKNOWN);
    let mut others: Vec<_> = known.filter(|value| *value != first).collect();
    others.sort_unstable();
    others.dedup();
    others.into_iter().chain([first]).for_each(|value| each(value as usize));
}
