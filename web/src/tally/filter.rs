//! Which crashes to count, as a query string says it.

use std::fmt::Display;
use std::ops::Range;
use std::str::FromStr;

use bucket::service::{Bucket, Status};
use jiff::civil::{Date, date};
use serde::{Deserialize, Deserializer, de::Error};
use utoipa::IntoParams;

use super::{DAY, Dimension};

/// Forms send their empty fields too, and those count as absent.
#[derive(Clone, Default, PartialEq, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
pub struct Filter {
    /// Only crashes of the last so many days.
    #[serde(deserialize_with = "unless_empty")]
    pub days: Option<u16>,
    /// The first day, in UTC, as `2026-03-01`.
    #[serde(deserialize_with = "unless_empty")]
    #[param(value_type = Option<String>, format = Date)]
    pub from: Option<Date>,
    /// The last day.
    #[serde(deserialize_with = "unless_empty")]
    #[param(value_type = Option<String>, format = Date)]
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
    #[serde(deserialize_with = "unless_empty")]
    pub component: Option<String>,
    /// `open`, `resolved` or `ignored`.
    #[serde(deserialize_with = "status")]
    #[param(value_type = Option<String>)]
    pub status: Option<Status>,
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

impl Filter {
    pub fn label(&self, dimension: Dimension) -> Option<&str> {
        match dimension {
            Dimension::Product => self.product.as_deref(),
            Dimension::Version => self.version.as_deref(),
            Dimension::Os => self.os.as_deref(),
            Dimension::Customer => self.customer.as_deref(),
            Dimension::Case => self.case.as_deref(),
        }
    }

    pub(super) fn admits(&self, bucket: &Bucket) -> bool {
        self.status.is_none_or(|status| status == bucket.status)
            && self.component.as_ref().is_none_or(|name| *name == bucket.component)
            && self.bucket.as_ref().is_none_or(|id| id == bucket.id.as_str())
    }

    /// In Unix seconds.
    pub(super) fn period(&self, now: i64) -> Range<i64> {
        let midnight = |day: Date| day.duration_since(date(1970, 1, 1)).as_secs();
        let recent = self.days.map(|days| now - i64::from(days) * DAY);
        let start = recent.max(self.from.map(midnight)).unwrap_or(i64::MIN);
        start..self.to.map_or(i64::MAX, |day| midnight(day) + DAY)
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

fn status<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Status>, D::Error> {
    let unknown = || Error::custom("the statuses are open, resolved and ignored");
    let name: Option<String> = unless_empty(deserializer)?;
    name.map(|name| name.parse().map_err(|_| unknown())).transpose()
}
