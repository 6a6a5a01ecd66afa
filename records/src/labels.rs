//! What a sender says about a crash, and what a crash shows when several have sent it.

use crash::{Fields, Release};
use serde::{Deserialize, Serialize};
use store::selected;
use unicode_normalization::UnicodeNormalization;

/// A log can say anything, and labels go into indexes and lists.
const LABEL_CHARS: usize = 255;

/// The labels that one upload gives a crash.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Labels {
    pub product: Option<String>,
    pub version: Option<String>,
    pub customer: Option<String>,
    pub case: Option<String>,
}

selected!(Labels, "uploads":
    product = "COALESCE(uploads.product, reports.product)",
    version = "COALESCE(uploads.version, reports.version)",
    customer,
    case = "uploads.case_id",
);

impl Labels {
    pub fn of(fields: &Fields) -> Self {
        let Fields { product, version, customer, case, .. } = fields;
        let [product, version, customer, case] =
            [product, version, customer, case].map(Clone::clone);
        Self { product, version, customer, case }
    }

    /// With `other`'s in place of those that these lack.
    pub fn or(mut self, mut other: Self) -> Self {
        for (ours, theirs) in self.slots().into_iter().zip(other.slots()) {
            *ours = ours.take().or(theirs.take());
        }
        self
    }

    pub(crate) fn overruled_by(mut self, built: Option<&Release>) -> Self {
        built.inspect(|built| built.overrule(&mut self.product, &mut self.version));
        self
    }

    /// Without spaces at their ends, and without the empty ones.
    pub fn tidied(mut self) -> Self {
        for label in self.slots() {
            *label = label.as_deref().map(str::trim).filter(|it| !it.is_empty()).map(Into::into);
        }
        self
    }

    pub(crate) fn slots(&mut self) -> [&mut Option<String>; 4] {
        [&mut self.product, &mut self.version, &mut self.customer, &mut self.case]
    }

    /// Takes what these lack from a later sender. A version comes only with its product, and a
    /// case only with its customer.
    pub(crate) fn fill_from(&mut self, later: &Self) {
        fill([&mut self.product, &mut self.version], [&later.product, &later.version]);
        fill([&mut self.customer, &mut self.case], [&later.customer, &later.case]);
    }
}

fn fill(ours: [&mut Option<String>; 2], theirs: [&Option<String>; 2]) {
    let contradicts = |(ours, theirs): (&&mut Option<String>, &Option<String>)| {
        ours.as_ref().zip(theirs.as_ref()).is_some_and(|(a, b)| label_key(a) != label_key(b))
    };
    if !ours.iter().zip(theirs).any(contradicts) {
        for (ours, theirs) in ours.into_iter().zip(theirs).filter(|(ours, _)| ours.is_none()) {
            ours.clone_from(theirs);
        }
    }
}

/// The form in which customers and cases are compared: without regard to letter case, Unicode
/// form, invisible characters or the kind and number of spaces. It is stored, so it cannot change.
pub fn label_key(label: &str) -> String {
    let is_visible = |c: &char| {
        !matches!(c, '\u{ad}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}')
    };
    // Through upper case, so that ß meets SS.
    let letters = label.chars().filter(is_visible).nfkd().flat_map(char::to_lowercase);
    let letters = letters.flat_map(char::to_uppercase).flat_map(char::to_lowercase);
    // SQL holds NUL as the replacement character.
    let text: String = letters.map(|c| if c == '\0' { '\u{fffd}' } else { c }).nfkc().collect();
    // Unfolding ligatures can make a label too long for an index.
    text.split_whitespace().collect::<Vec<_>>().join(" ").chars().take(2 * LABEL_CHARS).collect()
}

/// Whether `name` is in `text`, and not just as a part of a longer word.
pub(crate) fn has_as_a_whole(text: &str, name: &str) -> bool {
    let is_edge = |beside: Option<char>| !beside.is_some_and(char::is_alphanumeric);
    text.match_indices(name).any(|(at, name)| {
        is_edge(text[..at].chars().next_back()) && is_edge(text[at + name.len()..].chars().next())
    })
}

/// As much of a text from a file as a label may have.
pub(crate) fn cut(text: &str) -> String {
    text.chars().take(LABEL_CHARS).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_name_have_one_key() {
        for spellings in [
            &["Acme", "ACME", " acme\u{a0}", "\u{feff}Ａｃｍｅ"][..],
            &["Müller  GmbH", "MU\u{308}LLER\u{a0}gmbh"],
            &["Straße", "STRASSE", "STRAẞE"],
            &["ΟΔΟΣ", "οδος"],
        ] {
            assert!(spellings.iter().all(|it| label_key(it) == label_key(spellings[0])));
        }
        assert_ne!(label_key("Müller"), label_key("Muller"));
        assert_ne!(label_key("Acme 1"), label_key("Acme1"));
    }

    #[test]
    fn a_case_never_joins_another_customer() {
        let labels = |texts: [&str; 4]| {
            let [product, version, customer, case] =
                texts.map(|it| Some(it.to_owned()).filter(|it| !it.is_empty()));
            Labels { product, version, customer, case }
        };
        let mut shown = labels(["till", "", "Acme", ""]);
        shown.fill_from(&labels(["scale", "9", "Bolt", "7"]));
        assert_eq!(shown, labels(["till", "", "Acme", ""]));
        shown.fill_from(&labels(["", "4.2", "ACME", "1042"]));
        assert_eq!(shown, labels(["till", "4.2", "Acme", "1042"]));
    }
}
