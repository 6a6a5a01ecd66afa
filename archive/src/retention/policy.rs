//! The policy language: ordered rules, of which the first that matches decides.

use anyhow::{Context, Result, bail};
use bytesize::ByteSize;
use crash::BucketStatus as Status;
use globset::{GlobBuilder, GlobMatcher};
use records::label_key;
use serde::Deserialize;

/// How much stays on the server, from most to least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tier {
    Hot,
    /// The original is only in the archive.
    Warm,
    /// So are the stacks.
    Cold,
}

/// What rules can ask about a crash, or about an upload that has none.
#[derive(Clone, Copy, Debug, Default)]
pub struct Facts<'a> {
    /// Since it was received.
    pub age_millis: i64,
    pub size: u64,
    pub product: Option<&'a str>,
    pub customer: Option<&'a str>,
    pub case: Option<&'a str>,
    /// Of its bucket. An upload without crashes has neither this nor a rank.
    pub status: Option<Status>,
    /// The least of [`Policy::ranks`] for which it is among its bucket's newest.
    pub among_newest: Option<u64>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    #[serde(default, rename = "rule")]
    rules: Vec<Rule>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Rule {
    tier: Tier,
    older_than: Option<Age>,
    larger_than: Option<ByteSize>,
    product: Option<AnyOf<Glob>>,
    customer: Option<AnyOf<NameGlob>>,
    case: Option<AnyOf<NameGlob>>,
    status: Option<AnyOf<Status>>,
    newest: Option<std::num::NonZeroU64>,
    failed: Option<bool>,
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "toml::Value", bound = "T: serde::de::DeserializeOwned")]
struct AnyOf<T>(Vec<T>);

#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
struct Glob(GlobMatcher);

/// For customers and cases: it also matches any spelling that has the same key.
#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
struct NameGlob {
    as_written: Glob,
    /// `None` where folding leaves no valid glob, as for `[Z-a]`.
    of_keys: Option<Glob>,
}

/// In milliseconds.
#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
struct Age(i64);

impl Policy {
    pub fn parse(text: &str) -> Result<Self> {
        toml::from_str(text).context("the policy is not valid")
    }

    /// Every `newest` that a rule has, in rising order.
    pub fn ranks(&self) -> Vec<u64> {
        let mut ranks: Vec<_> =
            self.rules.iter().filter_map(|rule| Some(rule.newest?.get())).collect();
        ranks.sort_unstable();
        ranks
    }

    pub fn tier(&self, facts: &Facts<'_>) -> Tier {
        self.rules.iter().find(|rule| rule.matches(facts)).map_or(Tier::Hot, |rule| rule.tier)
    }
}

impl Rule {
    fn matches(&self, facts: &Facts<'_>) -> bool {
        let like = |globs: &Option<AnyOf<Glob>>, text: Option<&str>| {
            let fits = |glob: &Glob| text.is_some_and(|text| glob.0.is_match(text));
            globs.as_ref().is_none_or(|globs| globs.0.iter().any(fits))
        };
        let named = |globs: &Option<AnyOf<NameGlob>>, name: Option<&str>| {
            let fits = |glob: &NameGlob| name.is_some_and(|name| glob.matches(name));
            globs.as_ref().is_none_or(|globs| globs.0.iter().any(fits))
        };
        self.older_than.as_ref().is_none_or(|age| facts.age_millis >= age.0)
            && self.larger_than.is_none_or(|size| facts.size > size.as_u64())
            && like(&self.product, facts.product)
            && named(&self.customer, facts.customer)
            && named(&self.case, facts.case)
            && self
                .status
                .as_ref()
                .is_none_or(|any| any.0.iter().any(|it| Some(*it) == facts.status))
            && self
                .newest
                .is_none_or(|most| facts.among_newest.is_some_and(|rank| rank <= most.get()))
            && self.failed.is_none_or(|failed| failed == facts.status.is_none())
    }
}

impl<T: serde::de::DeserializeOwned> TryFrom<toml::Value> for AnyOf<T> {
    type Error = toml::de::Error;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let list = if value.is_array() { value } else { toml::Value::Array(vec![value]) };
        list.try_into().map(Self)
    }
}

impl TryFrom<String> for Glob {
    type Error = globset::Error;

    fn try_from(glob: String) -> Result<Self, Self::Error> {
        Ok(Self(GlobBuilder::new(&glob).case_insensitive(true).build()?.compile_matcher()))
    }
}

impl NameGlob {
    fn matches(&self, name: &str) -> bool {
        self.as_written.0.is_match(name)
            || self.of_keys.as_ref().is_some_and(|glob| glob.0.is_match(label_key(name)))
    }
}

impl TryFrom<String> for NameGlob {
    type Error = globset::Error;

    fn try_from(glob: String) -> Result<Self, Self::Error> {
        Ok(Self { of_keys: label_key(&glob).try_into().ok(), as_written: glob.try_into()? })
    }
}

impl TryFrom<String> for Age {
    type Error = anyhow::Error;

    fn try_from(text: String) -> Result<Self> {
        const DAY: i64 = 86_400;
        for (unit, seconds) in [('s', 1), ('h', 3600), ('d', DAY), ('w', 7 * DAY), ('y', 365 * DAY)]
        {
            if let Some(Ok(number)) = text.strip_suffix(unit).map(|it| it.trim().parse::<u32>()) {
                return Ok(Self((i64::from(number) * seconds).saturating_mul(1000)));
            }
        }
        bail!("`{text}` is not an age such as 12h, 30d, 8w or 2y")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const POLICY: &str = r#"
        rule = [
            { case = "*", status = "open", tier = "hot" },
            { newest = 3, tier = "hot" },
            { failed = true, older_than = "1w", tier = "warm" },
            { customer = ["trial-*", "Demo"], product = "till", tier = "cold" },
            { older_than = "1y", status = ["resolved", "ignored"], tier = "cold" },
            { larger_than = "1 GiB", tier = "warm" },
        ]"#;
    const DAY: i64 = 86_400_000;

    #[test]
    fn the_first_rule_that_matches_decides() {
        let policy = Policy::parse(POLICY).unwrap();
        let open = Facts { status: Some(Status::Open), ..Facts::default() };
        let large = Facts { size: 2 << 30, ..open };
        let old = Facts { age_millis: 400 * DAY, status: Some(Status::Ignored), ..large };
        for (facts, tier) in [
            (open, Tier::Hot),
            (large, Tier::Warm),
            (Facts { case: Some("CS/1"), ..large }, Tier::Hot),
            (Facts { case: Some("CS/1"), ..old }, Tier::Cold),
            (Facts { among_newest: Some(3), ..old }, Tier::Hot),
            (Facts { among_newest: Some(10), ..old }, Tier::Cold),
            (Facts { age_millis: 364 * DAY, ..old }, Tier::Warm),
            (Facts { customer: Some("Trial-7"), product: Some("till"), ..open }, Tier::Cold),
            (Facts { customer: Some("ＤＥＭＯ\u{a0}"), product: Some("till"), ..open }, Tier::Cold),
            (Facts { customer: Some("demo"), ..open }, Tier::Hot),
            (Facts { age_millis: 8 * DAY, ..open }, Tier::Hot),
            (Facts { age_millis: 8 * DAY, ..Facts::default() }, Tier::Warm),
        ] {
            assert_eq!(policy.tier(&facts), tier, "{facts:?}");
        }
        assert_eq!(Policy::parse("").unwrap().tier(&large), Tier::Hot);
    }

    #[test]
    fn a_mistake_is_never_taken_for_a_rule_that_matches_everything() {
        for (rule, named) in [
            ("older = '30d'", "unknown field `older`"),
            ("older_than = '6m'", "`6m` is not an age"),
            ("status = 'closed'", "unknown variant `closed`"),
            ("customer = '[a'", "unclosed"),
            ("newest = 0", "nonzero"),
        ] {
            let error = Policy::parse(&format!("[[rule]]\ntier = 'cold'\n{rule}")).unwrap_err();
            assert!(format!("{error:#}").contains(named), "{error:#}");
        }
    }
}
