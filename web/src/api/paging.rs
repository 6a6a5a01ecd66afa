//! Long lists, a part at a time.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

const DEFAULT_LIMIT: usize = 100;
const MOST_ITEMS: usize = 100_000;

#[derive(Clone, Copy, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// 100 by default, and at most 100,000.
    limit: Option<usize>,
    /// The `next` of the page before.
    cursor: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub struct Page<T> {
    items: Vec<T>,
    /// The `cursor` of the next page, if there is one.
    next: Option<String>,
    /// The number of items on all pages.
    total: usize,
}

impl Paging {
    pub fn range(self) -> Range<usize> {
        self.range_of(self.limit.unwrap_or(DEFAULT_LIMIT).clamp(1, MOST_ITEMS))
    }

    /// For a page that shows a fixed number of items.
    pub fn range_of(self, items: usize) -> Range<usize> {
        let start = self.cursor.unwrap_or(0) as usize;
        start..start + items
    }

    pub fn page<T>(self, items: impl Iterator<Item = T>, total: usize) -> Page<T> {
        let end = self.range().end;
        Page { items: items.collect(), next: (end < total).then(|| end.to_string()), total }
    }
}
