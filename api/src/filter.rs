//! Which crashes to count or list, as a query string says it.

use std::fmt::Display;
use std::str::FromStr;

use crash::{BucketStatus, Kind};
use jiff::civil::Date;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

/// The query that chooses crashes, in every list and count.
///
/// Forms send their empty fields too, and those count as absent.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
#[serde(default)]
#[cfg_attr(feature = "openapi", into_params(parameter_in = Query))]
pub struct Filter {
    /// Only crashes of the last so many days.
    #[serde(deserialize_with = "unless_empty")]
    pub days: Option<u16>,
    /// The first day, in UTC, as `2026-03-01`.
    #[serde(deserialize_with = "unless_empty")]
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>, format = Date))]
    pub from: Option<Date>,
    /// The last day.
    #[serde(deserialize_with = "unless_empty")]
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>, format = Date))]
    pub to: Option<Date>,
    #[serde(deserialize_with = "unless_empty")]
    pub product: Option<String>,
    #[serde(deserialize_with = "unless_empty")]
    pub version: Option<String>,
    #[serde(deserialize_with = "unless_empty")]
    pub os: Option<String>,
    #[serde(deserialize_with = "unless_empty")]
    pub customer: Option<String>,
    #[serde(deserialize_with = "unless_empty")]
    pub case: Option<String>,
    /// Any of `crash`, `hang`, `handled` and `unknown`, with commas between.
    #[serde(deserialize_with = "unless_empty")]
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    pub kind: Option<Kinds>,
    #[serde(deserialize_with = "unless_empty")]
    pub component: Option<String>,
    /// `open`, `resolved` or `ignored`.
    #[serde(deserialize_with = "status")]
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    pub status: Option<BucketStatus>,
    /// A bucket's id.
    #[serde(deserialize_with = "unless_empty")]
    pub bucket: Option<String>,
    /// Words from a function, module, message, note or ticket, or part of a customer or case.
    #[serde(deserialize_with = "unless_empty")]
    pub q: Option<String>,
    /// Looks for `q` in the message of every crash, and not only in each bucket's first few. Slow.
    #[serde(deserialize_with = "unless_empty")]
    pub thorough: Option<bool>,
}

/// `None` stands for the crashes whose kind is unknown.
#[derive(Clone, Debug, PartialEq)]
pub struct Kinds(pub Vec<Option<Kind>>);

impl Kinds {
    const UNKNOWN: &str = "unknown";

    /// Whatever the process may not have survived.
    pub fn serious() -> Self {
        Self(vec![Some(Kind::Crash), Some(Kind::Hang), None])
    }
}

impl FromStr for Kinds {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let kinds = text.split(',').map(str::trim).map(|name| match name {
            Self::UNKNOWN => Ok(None),
            _ => {
                name.parse().map(Some).map_err(|_| "the kinds are crash, hang, handled and unknown")
            }
        });
        kinds.collect::<Result<_, _>>().map(Self)
    }
}

impl Display for Kinds {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let names = self.0.iter().map(|kind| kind.map_or(Self::UNKNOWN, Kind::as_str));
        f.write_str(&Vec::from_iter(names).join(","))
    }
}

impl Serialize for Kinds {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

fn unless_empty<'de, D, T>(deserializer: D) -> Result<Option<T>, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: Display>,
{
    let text = String::deserialize(deserializer)?;
    let text = Some(text.trim()).filter(|text| !text.is_empty());
    text.map(str::parse).transpose().map_err(Error::custom)
}

fn status<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<BucketStatus>, D::Error> {
    let unknown = || Error::custom("the statuses are open, resolved and ignored");
    let name: Option<String> = unless_empty(deserializer)?;
    name.map(|name| name.parse().map_err(|_| unknown())).transpose()
}
