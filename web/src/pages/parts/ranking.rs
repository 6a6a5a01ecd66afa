//! The overview's chart: the components, or one component's buckets, that matter most.

use askama::Template;
use records::tally::{Component, Counted, Selection, Sort};

use super::Bars;
use crate::pages::Address;
use crate::pages::text::Quantity;

const COMPONENTS: usize = 12;
const SEGMENTS: usize = 8;
const BUCKETS: usize = 15;

#[derive(Template)]
#[template(path = "parts/ranking.html")]
pub struct Ranking {
    id: &'static str,
    subject: &'static str,
    here: Address,
    /// Has the filter of this chart's crashes.
    links: Address,
    by_customers: bool,
    of_buckets: bool,
    bars: Bars,
    /// How many bars it leaves out.
    unshown: usize,
}

impl Ranking {
    /// `?all=true` shows every component.
    pub fn new(
        id: &'static str,
        subject: &'static str,
        selection: &Selection,
        sort: Sort,
        here: &Address,
        links: Address,
    ) -> Self {
        let (by_customers, of_buckets) =
            (sort == Sort::Customers, !here.get("component").is_empty());
        let (bars, unshown) = if of_buckets {
            let (largest, all) = selection.buckets(None, sort, 0..BUCKETS);
            let row = |Counted { bucket, customers, .. }: &Counted| {
                let link = format!("/buckets/{}", bucket.id);
                (bucket.signature.clone(), link, *customers as usize, bucket.count)
            };
            let bars = match by_customers {
                true => Bars::of_customers(largest.iter().map(row).collect()),
                false => Bars::of_buckets(&largest),
            };
            (bars, all - largest.len())
        } else {
            let most = if here.get("all").is_empty() { COMPONENTS } else { usize::MAX };
            let (largest, all) = selection.components(sort, most, SEGMENTS);
            let row = |Component { name, customers, count, .. }: &Component| {
                (name.clone(), links.with("component", name).to_string(), *customers, *count)
            };
            let bars = match by_customers {
                true => Bars::of_customers(largest.iter().map(row).collect()),
                false => Bars::of_components(&largest, &links),
            };
            (bars, all - largest.len())
        };
        Self { id, subject, here: here.clone(), links, by_customers, of_buckets, bars, unshown }
    }
}
