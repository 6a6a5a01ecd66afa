//! The links to the rest of a long list.

use std::ops::Range;

use askama::Template;

use crate::pages::Address;
use crate::pages::text::Quantity;

#[derive(Template)]
#[template(path = "parts/pager.html")]
pub struct Pager {
    shown: Range<usize>,
    total: usize,
    previous: Option<Address>,
    next: Option<Address>,
}

impl Pager {
    pub fn new(part: Range<usize>, total: usize, here: &Address) -> Self {
        let before = part.start.min(total).saturating_sub(part.len());
        Self {
            previous: (part.start > 0).then(|| here.with("cursor", before)),
            next: (part.end < total).then(|| here.with("cursor", part.end)),
            shown: part.start..part.end.min(total),
            total,
        }
    }
}
