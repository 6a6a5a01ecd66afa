//! What a filter asks of buckets and crashes.

use std::ops::Range;

use api::Filter;
use bucket::service::Bucket;
use jiff::civil::{Date, date};

use super::{DAY, Dimension};

pub fn label(filter: &Filter, dimension: Dimension) -> Option<&str> {
    match dimension {
        Dimension::Product => filter.product.as_deref(),
        Dimension::Version => filter.version.as_deref(),
        Dimension::Os => filter.os.as_deref(),
        Dimension::Customer => filter.customer.as_deref(),
        Dimension::Case => filter.case.as_deref(),
    }
}

pub fn admits(filter: &Filter, bucket: &Bucket) -> bool {
    filter.status.is_none_or(|status| status == bucket.status)
        && filter.component.as_ref().is_none_or(|name| *name == bucket.component)
        && filter.bucket.as_ref().is_none_or(|id| id == bucket.id.as_str())
}

/// In Unix seconds.
pub fn period(filter: &Filter, now: i64) -> Range<i64> {
    let midnight = |day: Date| day.duration_since(date(1970, 1, 1)).as_secs();
    let recent = filter.days.map(|days| now - i64::from(days) * DAY);
    let start = recent.max(filter.from.map(midnight)).unwrap_or(i64::MIN);
    start..filter.to.map_or(i64::MAX, |day| midnight(day) + DAY)
}
