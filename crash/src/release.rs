//! Releases: which one a build belongs to, and what that does to a sender's labels.

use serde::{Deserialize, Serialize};

use crate::{Version, compare_versions};

/// A version of a product, as far as it is known.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Release {
    pub product: Option<String>,
    pub version: Option<String>,
}

/// People differ in how they spell a product.
pub fn is_same_product(a: &str, b: &str) -> bool {
    a == b || a.to_lowercase() == b.to_lowercase()
}

impl Release {
    pub fn new(product: Option<&str>, version: Option<&str>) -> Self {
        let known = |text: Option<&str>| text.filter(|it| !it.is_empty()).map(Into::into);
        Self { product: known(product), version: known(version) }
    }

    pub fn is_unknown(&self) -> bool {
        self.product.is_none() && self.version.is_none()
    }

    /// Whether the two name different products.
    pub fn is_of_other_product(&self, other: &Self) -> bool {
        let both = self.product.as_ref().zip(other.product.as_ref());
        both.is_some_and(|(ours, theirs)| !is_same_product(ours, theirs))
    }

    /// Whether the two cannot be one release.
    pub fn contradicts(&self, other: &Self) -> bool {
        let differ = |(ours, theirs): (&String, &String)| match Version::of_label(ours)
            .zip(Version::of_label(theirs))
        {
            Some((ours, theirs)) => !ours.may_be(&theirs),
            None => ours != theirs,
        };
        self.is_of_other_product(other)
            || self.version.as_ref().zip(other.version.as_ref()).is_some_and(differ)
    }

    /// Puts what a build says over a label. Another product's version does not stay.
    pub fn overrule(&self, product: &mut Option<String>, version: &mut Option<String>) {
        let said = Self { product: product.take(), version: version.take() };
        let adds_build_number =
            |(said, own): (&String, &String)| compare_versions(said, own).is_gt();
        let says_more =
            said.version.as_ref().zip(self.version.as_ref()).is_none_or(adds_build_number);
        let kept = said.version.clone().filter(|_| says_more && !self.contradicts(&said));
        *version = kept.or_else(|| self.version.clone());
        *product = self.product.clone().or(said.product);
    }

    /// A sentence, if a build of this release was sent with a label that says otherwise.
    pub fn warning_about(&self, label: &Self) -> Option<String> {
        self.contradicts(label).then(|| {
            format!("The file was labelled {label}, but its build is {self}, which is what counts.")
        })
    }
}

impl std::fmt::Display for Release {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let words = [&self.product, &self.version].into_iter().flatten();
        f.write_str(&Vec::from_iter(words.map(String::as_str)).join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_build_wins_and_a_label_fills_its_gaps() {
        let release = |text: &str| {
            let (product, version) = text.split_once('/').unwrap();
            Release::new(Some(product), Some(version))
        };
        for (built, said, result, warns) in [
            ("till/1.2.0", "/", "till/1.2.0", false),
            ("till/1.2.0", "Till/v1.2", "till/1.2.0", false),
            ("till/1.2.0", "till/1.1.0", "till/1.2.0", true),
            ("till/1.2.0", "till/1.3.0", "till/1.2.0", true),
            ("till/1.2", "/1.2 (7)", "till/1.2 (7)", false),
            ("till/1.2 (7)", "/1.2", "till/1.2 (7)", false),
            ("/1.2.0", "till/", "till/1.2.0", false),
            ("till/", "/4", "till/4", false),
            ("scale/", "till/4", "scale/", true),
        ] {
            let (built, mut label) = (release(built), release(said));
            assert_eq!(built.warning_about(&label).is_some(), warns, "{built} and {said}");
            built.overrule(&mut label.product, &mut label.version);
            assert_eq!(label, release(result), "{built} and {said}");
        }
    }
}
