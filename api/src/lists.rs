//! Lists: short ones whole, and long ones a part at a time.

use std::ops::Range;

use serde::{Deserialize, Serialize};

const DEFAULT_LIMIT: usize = 100;
const MOST_ITEMS: usize = 100_000;

/// A list that comes whole.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Items<T> {
    pub items: Vec<T>,
}

// A part of a long list.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The `cursor` of the next page, if there is one.
    pub next: Option<String>,
    /// The number of items on all pages.
    pub total: usize,
}

/// The query that picks a [`Page`].
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
#[cfg_attr(feature = "openapi", into_params(parameter_in = Query))]
pub struct Paging {
    /// 100 by default, and at most 100,000.
    pub limit: Option<usize>,
    /// The `next` of the page before.
    pub cursor: Option<u32>,
}

impl Paging {
    /// The places of the items that are asked for.
    pub fn range(self) -> Range<usize> {
        self.range_of(self.limit.unwrap_or(DEFAULT_LIMIT).clamp(1, MOST_ITEMS))
    }

    /// For a page that shows a fixed number of items.
    pub fn range_of(self, items: usize) -> Range<usize> {
        let start = self.cursor.unwrap_or(0) as usize;
        start..start + items
    }

    /// The answer that holds the `items` in [`Self::range`].
    pub fn page<T>(self, items: impl Iterator<Item = T>, total: usize) -> Page<T> {
        let end = self.range().end;
        Page { items: items.collect(), next: (end < total).then(|| end.to_string()), total }
    }
}
