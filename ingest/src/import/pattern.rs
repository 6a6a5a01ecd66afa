//! Reading an upload's fields out of an object's key and metadata.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};
use crash::Fields;
use regex::Regex;

const NAMES: [&str; 5] = ["product", "version", "customer", "case", "install_id"];

fn slots(fields: &mut Fields) -> impl Iterator<Item = (&'static str, &mut Option<String>)> {
    let Fields { product, version, customer, case, install_id, .. } = fields;
    NAMES.into_iter().zip([product, version, customer, case, install_id])
}

/// Such as `{customer}/{product}-{version}/`. It matches the start of a path.
#[derive(Clone, Debug)]
pub struct KeyPattern(Regex);

impl KeyPattern {
    pub fn parse(pattern: &str) -> Result<Self> {
        let literal = |text: &str| regex::escape(text).replace(r"\*", "[^/]*");
        let (mut regex, mut rest) = ("^".to_owned(), pattern.trim_start_matches('/'));
        let mut used = Vec::new();
        while let Some((before, after)) = rest.split_once('{') {
            let (name, after) =
                after.split_once('}').context("a `{` in the pattern is not closed")?;
            if !NAMES.contains(&name) {
                bail!("the pattern has `{{{name}}}`, which is none of {}", NAMES.join(", "));
            }
            ensure!(!used.contains(&name), "the pattern has `{{{name}}}` twice");
            used.push(name);
            regex += &format!("{}(?P<{name}>[^/]+)", literal(before));
            rest = after;
        }
        Ok(Self(Regex::new(&(regex + &literal(rest))).context("the pattern is too long")?))
    }

    /// Leaves the fields alone if the path does not match.
    pub fn apply(&self, path: &str, fields: &mut Fields) {
        let Some(found) = self.0.captures(path) else { return };
        for (name, slot) in slots(fields) {
            *slot = found.name(name).map(|value| value.as_str().to_owned()).or(slot.take());
        }
    }
}

/// Takes `x-amz-meta-product` and its like.
pub fn apply_metadata(metadata: &HashMap<String, String>, fields: &mut Fields) {
    for (name, slot) in slots(fields) {
        let value = metadata.get(name).or_else(|| metadata.get(&name.replace('_', "-")));
        *slot = value.cloned().or(slot.take());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(pattern: &str, path: &str) -> String {
        let mut fields = Fields::default();
        KeyPattern::parse(pattern).unwrap().apply(path, &mut fields);
        let found =
            slots(&mut fields).filter_map(|(name, slot)| Some(format!("{name}={}", slot.take()?)));
        found.collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn reads_fields_from_the_start_of_a_path() {
        let folders = "{customer}/{product}/{version}/";
        assert_eq!(
            read(folders, "A & B/till/4.2/x/a.dmp"),
            "product=till version=4.2 customer=A & B"
        );
        assert_eq!(read(folders, "acme/till/a.dmp"), "");
        assert_eq!(
            read("*/{product}-{version}/", "x/my-till-4.2/a"),
            "product=my-till version=4.2"
        );
        assert_eq!(read("(a)/{case}.zip", "(a)/CS-1.zip"), "case=CS-1");
    }

    #[test]
    fn names_the_mistake() {
        let error = |pattern| KeyPattern::parse(pattern).unwrap_err().to_string();
        assert!(error("{client}/").contains("`{client}`"));
        assert!(error("{case").contains("not closed"));
        assert!(error("{case}/{case}").contains("twice"));
    }
}
